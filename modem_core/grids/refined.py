"""A forward grid that is finer than the model's."""

import numpy as np
from pydantic import Field, PositiveInt

from modem_core.contracts import Grid, GridMaker
from modem_core.errors import InputError
from modem_core.grids.tensor import TensorGrid


class Refined(GridMaker):
    """For one survey: the model's rectangular grid with every cell split evenly."""

    name = "refined"

    split: tuple[PositiveInt, PositiveInt, PositiveInt] = Field(
        (2, 2, 2), description="parts per cell along x, y and z"
    )

    def build(self, base: Grid | None) -> TensorGrid:
        if not isinstance(base, TensorGrid):
            raise InputError("the grid 'refined' is for the `grid` key of a survey, on a rectangular model")
        split = self.split if base.shape[0] > 1 else (1, *self.split[1:])
        dx, dy, dz = (np.repeat(h / parts, parts) for h, parts in zip(base.widths, split, strict=True))
        return TensorGrid(dx, dy, dz, base.origin, base.rotation, base.surface)
