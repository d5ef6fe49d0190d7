"""Built-in covariances."""

from modem_core.contracts import Covariance
from modem_core.covariances.cells import air_cells, in_cells
from modem_core.covariances.diagonal import Diagonal
from modem_core.covariances.laplacian import Laplacian
from modem_core.covariances.matern import Matern
from modem_core.covariances.recursive import Recursive
from modem_core.hookspecs import hookimpl

__all__ = ["air_cells", "in_cells"]

CONTRACT = 2


@hookimpl
def modem_covariances() -> list[type[Covariance]]:
    return [Recursive, Matern, Laplacian, Diagonal]
