"""Unknowns on a grid that is coarser than that of the forward problem."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import scipy
from pydantic import Field, PositiveInt

from modem_core.contracts import Array, Grid, Model, ModelMapping, Parametrisation
from modem_core.contracts.plots import Axis, Mappable
from modem_core.errors import InputError
from modem_core.grids.coordinates import require_rows
from modem_core.grids.tensor import TensorGrid
from modem_core.mappings.blocks import Change, by_property, cell_arrays
from modem_core.maps import Linear


class Coarse(ModelMapping):
    """One unknown for each block of cells, which changes together and keeps the prior's finer structure."""

    name = "coarse"
    stage = "space"

    cells: tuple[PositiveInt, PositiveInt, PositiveInt] = Field(
        (2, 2, 1), description="cells in a block along each axis; depth is the last"
    )

    def parametrise(self, model: Model) -> Parametrisation:
        fine = model.grid
        require_rows(fine, f"the mapping '{self.name}'")
        if len(fine.shape) != 3:
            raise InputError(f"the mapping '{self.name}' needs a grid with three axes")
        starts = [np.arange(0, count, step) for count, step in zip(fine.shape, self.cells, strict=True)]
        blocks = _Blocks(fine, starts)
        grid: Grid = blocks
        if isinstance(fine, TensorGrid):
            dx, dy, dz = (np.add.reduceat(widths, at) for widths, at in zip(fine.widths, starts, strict=True))
            grid = TensorGrid(dx, dy, dz, fine.origin, fine.rotation)
        spread = blocks.spread()

        def change(prior: Array) -> Change:
            means = blocks.sums(prior) / blocks.sums(np.ones(fine.shape))

            def encode(values: Array) -> Array:
                # Cells that earlier mappings hold at the prior, such as air, have no say.
                return means + blocks.sums(values - prior) / np.maximum(
                    blocks.sums(1.0 * (values != prior)), 1
                )

            return encode, Linear(spread, prior.ravel() - spread @ means.ravel())

        names = cell_arrays(model, self.name)
        return by_property(model, {name: change(model.properties[name]) for name in names}, grid)


@dataclass(frozen=True, eq=False)
class _Blocks(Grid):
    """Cells of any grid, merged."""

    kind = "coarse"

    fine: Grid
    starts: list[Array]
    """The first cell of each block, along each axis."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.starts))

    @property
    def volumes(self) -> Array:
        return self.sums(self.fine.volumes)

    def arrays(self) -> dict[str, Array]:
        return {f"starts_{axis}": at for axis, at in enumerate(self.starts)}

    def sums(self, values: Array) -> Array:
        for axis, at in enumerate(self.starts):
            values = np.add.reduceat(values, at, axis)
        return values

    def spread(self) -> Any:
        """The sparse matrix that gives each cell the value of its block."""
        owners = [
            np.searchsorted(at, np.arange(n), "right") - 1
            for at, n in zip(self.starts, self.fine.shape, strict=True)
        ]
        block = np.ravel_multi_index(np.ix_(*owners), self.shape).ravel()
        rows = np.arange(len(block) + 1)
        return scipy.sparse.csr_array((np.ones(len(block)), block, rows), (len(block), prod(self.shape)))

    def averaging(self, source: Grid) -> Any:
        shares = self.spread().T * self.fine.volumes.ravel() / self.volumes.reshape(-1, 1)
        return shares if source is self.fine else shares @ self.fine.averaging(source)

    def map_axes(self) -> tuple[Axis, ...]:
        if not isinstance(self.fine, Mappable):
            raise InputError(f"a {self.fine.kind} grid has no coordinates")
        axes = self.fine.map_axes()
        return tuple(axis._replace(walls=axis.walls[np.r_[self.starts[axis.dimension], -1]]) for axis in axes)
