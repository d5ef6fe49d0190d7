"""2-D magnetotellurics."""

from modem_core.contracts import Covariance, DataFunctional, Example, Method, ModelFormat, Solver
from modem_core.hookspecs import hookimpl
from modem_mt2d.banded import Banded
from modem_mt2d.covariance import Diffusion
from modem_mt2d.data_types import DATA_TYPES, Fields
from modem_mt2d.examples import Checkerboard, Dyke
from modem_mt2d.method import Mt2d
from modem_mt2d.model_file import Mt2dModel

__all__ = ["Fields", "Mt2d"]

CONTRACT = 2


@hookimpl
def modem_methods() -> list[type[Method]]:
    return [Mt2d]


@hookimpl
def modem_functionals() -> list[type[DataFunctional]]:
    return DATA_TYPES


@hookimpl
def modem_solvers() -> list[type[Solver]]:
    return [Banded]


@hookimpl
def modem_covariances() -> list[type[Covariance]]:
    return [Diffusion]


@hookimpl
def modem_model_formats() -> list[type[ModelFormat]]:
    return [Mt2dModel]


@hookimpl
def modem_examples() -> list[type[Example]]:
    return [Checkerboard, Dyke]
