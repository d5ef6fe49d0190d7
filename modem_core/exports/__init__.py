"""Built-in exports: models for ParaView and GIS tools, and data for spreadsheets."""

from modem_core.contracts import Export
from modem_core.exports.netcdf import NetCdf
from modem_core.exports.table import Csv
from modem_core.exports.vtk import Vtk
from modem_core.hookspecs import hookimpl

CONTRACT = 2


@hookimpl
def modem_exports() -> list[type[Export]]:
    return [Vtk, NetCdf, Csv]
