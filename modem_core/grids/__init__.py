"""Built-in grids."""

from modem_core.contracts import GridMaker
from modem_core.grids.refined import Refined
from modem_core.grids.surface import Surface
from modem_core.grids.tensor import Tensor, TensorGrid
from modem_core.grids.terrain import Staircase, with_surface, without_surface
from modem_core.hookspecs import hookimpl

__all__ = ["Staircase", "Surface", "TensorGrid", "with_surface", "without_surface"]

CONTRACT = 2


@hookimpl
def modem_grids() -> list[type[GridMaker]]:
    return [Tensor, Refined]
