"""Central-loop transient EM. It uses only modem-core's public API, and has no code for derivatives."""

from modem_core.contracts import DataFormat, DataFunctional, Example, Method
from modem_core.hookspecs import hookimpl
from modem_tem.files import ClayLayer, GateTable
from modem_tem.method import Decay, Tem

CONTRACT = 2


@hookimpl
def modem_methods() -> list[type[Method]]:
    return [Tem]


@hookimpl
def modem_functionals() -> list[type[DataFunctional]]:
    return [Decay]


@hookimpl
def modem_data_formats() -> list[type[DataFormat]]:
    return [GateTable]


@hookimpl
def modem_examples() -> list[type[Example]]:
    return [ClayLayer]
