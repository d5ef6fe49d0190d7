"""DC resistivity. It uses only modem-core's public API, and has no code for derivatives."""

from modem_core.contracts import DataFormat, DataFunctional, Example, Method
from modem_core.hookspecs import hookimpl
from modem_dc.example import BuriedBlock
from modem_dc.method import Dc, Resistance
from modem_dc.table import ElectrodeTable

CONTRACT = 2


@hookimpl
def modem_methods() -> list[type[Method]]:
    return [Dc]


@hookimpl
def modem_functionals() -> list[type[DataFunctional]]:
    return [Resistance]


@hookimpl
def modem_data_formats() -> list[type[DataFormat]]:
    return [ElectrodeTable]


@hookimpl
def modem_examples() -> list[type[Example]]:
    return [BuriedBlock]
