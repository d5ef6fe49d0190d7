"""Global induction on the sphere.

This plugin brings its own grid, solver, mappings, covariance, file formats and figures.
"""

from modem_core import contracts
from modem_core.contracts import Plot
from modem_core.hookspecs import hookimpl
from modem_global_sph.covariance import Spectral
from modem_global_sph.examples import HarmonicExample, LayeredExample
from modem_global_sph.formats.model import ParameterFile
from modem_global_sph.formats.responses import ResponseFile
from modem_global_sph.formats.table import Table
from modem_global_sph.functionals import CResponse, DResponse, GlobalField
from modem_global_sph.grid import SphericalGrid
from modem_global_sph.layered import layered_response
from modem_global_sph.mappings import Harmonics, Shell
from modem_global_sph.method import GlobalInduction
from modem_global_sph.plots import CResponses, LayerMaps, Profile
from modem_global_sph.solver import ModalSolver
from modem_global_sph.sources import ExternalSource
from modem_global_sph.sphere import Sphere

__all__ = [
    "CResponse",
    "DResponse",
    "ExternalSource",
    "GlobalField",
    "GlobalInduction",
    "SphericalGrid",
    "layered_response",
]

CONTRACT = 2


@hookimpl
def modem_methods() -> list[type[contracts.Method]]:
    return [GlobalInduction]


@hookimpl
def modem_functionals() -> list[type[contracts.DataFunctional]]:
    return [CResponse, DResponse, GlobalField]


@hookimpl
def modem_grids() -> list[type[contracts.GridMaker]]:
    return [Sphere]


@hookimpl
def modem_solvers() -> list[type[contracts.Solver]]:
    return [ModalSolver]


@hookimpl
def modem_mappings() -> list[type[contracts.ModelMapping]]:
    return [Harmonics, Shell]


@hookimpl
def modem_covariances() -> list[type[contracts.Covariance]]:
    return [Spectral]


@hookimpl
def modem_model_formats() -> list[type[contracts.ModelFormat]]:
    return [ParameterFile]


@hookimpl
def modem_data_formats() -> list[type[contracts.DataFormat]]:
    return [Table, ResponseFile]


@hookimpl
def modem_plots() -> list[type[Plot]]:
    return [LayerMaps, Profile, CResponses]


@hookimpl
def modem_examples() -> list[type[contracts.Example]]:
    return [HarmonicExample, LayeredExample]
