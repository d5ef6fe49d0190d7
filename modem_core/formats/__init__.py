"""Our own HDF5 files, and the tolerant reader of text. ModEM's files are in `modem_core.classic.formats`."""

from modem_core.contracts import DataFormat, ModelFormat
from modem_core.formats.hdf5 import Hdf5Data, Hdf5Model
from modem_core.hookspecs import hookimpl

CONTRACT = 2


@hookimpl
def modem_model_formats() -> list[type[ModelFormat]]:
    return [Hdf5Model]


@hookimpl
def modem_data_formats() -> list[type[DataFormat]]:
    return [Hdf5Data]
