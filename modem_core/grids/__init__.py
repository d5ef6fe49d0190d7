"""Built-in grids."""

from modem_core.contracts import GridMaker
from modem_core.grids.refined import Refined
from modem_core.grids.tensor import Tensor, TensorGrid
from modem_core.hookspecs import hookimpl

__all__ = ["TensorGrid"]

CONTRACT = 2


@hookimpl
def modem_grids() -> list[type[GridMaker]]:
    return [Tensor, Refined]
