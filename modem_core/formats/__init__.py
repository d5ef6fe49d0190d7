"""Built-in file formats."""

from modem_core.contracts import DataFormat, ModelFormat
from modem_core.formats.hdf5 import Hdf5Data, Hdf5Model
from modem_core.formats.modem_data import ModemData
from modem_core.formats.ws import WsModel
from modem_core.hookspecs import hookimpl

CONTRACT = 1


@hookimpl
def modem_model_formats() -> list[type[ModelFormat]]:
    return [WsModel, Hdf5Model]


@hookimpl
def modem_data_formats() -> list[type[DataFormat]]:
    return [ModemData, Hdf5Data]
