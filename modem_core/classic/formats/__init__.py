"""ModEM's model, data and covariance files, and the parts from which a method builds its own dialect of them."""

from modem_core.classic.formats.blocks import (
    Duplicates,
    Header,
    Listing,
    merged_periods,
    read_blocks,
    unrepeated,
)
from modem_core.classic.formats.covariance_2d import read_covariance_2d, write_covariance_2d
from modem_core.classic.formats.covariance_file import (
    AIR,
    OCEAN,
    CovarianceFile,
    read_covariance,
    write_covariance,
)
from modem_core.classic.formats.dialects import BlockFormat
from modem_core.classic.formats.field_file import FieldFile
from modem_core.classic.formats.modem_data import ModemData
from modem_core.classic.formats.records import Records
from modem_core.classic.formats.resistivity import (
    ResistivityFormat,
    extras_line,
    read_scale,
    read_widths,
    with_extras,
)
from modem_core.classic.formats.ws import WsModel
from modem_core.contracts import DataFormat, ModelFormat
from modem_core.hookspecs import hookimpl

__all__ = [
    "AIR",
    "OCEAN",
    "BlockFormat",
    "CovarianceFile",
    "Duplicates",
    "FieldFile",
    "Header",
    "Listing",
    "Records",
    "ResistivityFormat",
    "WsModel",
    "extras_line",
    "merged_periods",
    "read_blocks",
    "read_covariance",
    "read_covariance_2d",
    "read_scale",
    "read_widths",
    "unrepeated",
    "with_extras",
    "write_covariance",
    "write_covariance_2d",
]

CONTRACT = 2


@hookimpl
def modem_model_formats() -> list[type[ModelFormat]]:
    return [WsModel]


@hookimpl
def modem_data_formats() -> list[type[DataFormat]]:
    return [ModemData]
