"""3-D magnetotellurics."""

from modem_core.contracts import DataFunctional, Example, Method
from modem_core.hookspecs import hookimpl
from modem_mt3d.data_types import DATA_TYPES
from modem_mt3d.examples import Blocks
from modem_mt3d.fields import Fields
from modem_mt3d.method import Mt3d

__all__ = ["Fields", "Mt3d"]

CONTRACT = 2


@hookimpl
def modem_methods() -> list[type[Method]]:
    return [Mt3d]


@hookimpl
def modem_functionals() -> list[type[DataFunctional]]:
    return DATA_TYPES


@hookimpl
def modem_examples() -> list[type[Example]]:
    return [Blocks]
