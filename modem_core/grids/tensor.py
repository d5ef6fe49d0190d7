"""Rectangular grids: x north, y east, z down, in metres. A 2-D grid has one cell along x, the strike."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import scipy
from pydantic import Field, PositiveFloat

from modem_core.contracts import Array, Grid, GridMaker
from modem_core.contracts.model import frozen
from modem_core.errors import InputError


@dataclass(frozen=True, eq=False)
class TensorGrid(Grid):
    """Cell widths along each axis, from the south-west top corner at `origin`. No air is included."""

    kind = "tensor"

    dx: Array
    dy: Array
    dz: Array
    origin: tuple[float, float, float] = (0.0, 0.0, 0.0)
    rotation: float = 0.0
    """Degrees clockwise from north to the x axis. It is for maps only: sites are given in the grid's frame."""

    def __post_init__(self) -> None:
        for name in ("dx", "dy", "dz"):
            widths = frozen(getattr(self, name))
            if widths.ndim != 1 or not widths.size or not np.all(np.isfinite(widths) & (widths > 0)):
                raise InputError(f"the cell widths {name} must be a list of positive numbers")
            object.__setattr__(self, name, widths)
        object.__setattr__(self, "origin", tuple(float(value) for value in self.origin))

    @classmethod
    def centred(cls, dx: Array, dy: Array, dz: Array, top: float = 0.0) -> TensorGrid:
        """A grid whose middle is at x = y = 0."""
        return cls(dx, dy, dz, (-np.sum(dx) / 2, -np.sum(dy) / 2, top))

    @property
    def widths(self) -> tuple[Array, Array, Array]:
        return self.dx, self.dy, self.dz

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.dx), len(self.dy), len(self.dz)

    @property
    def nodes(self) -> list[Array]:
        """The coordinates of the cell walls along each axis."""
        return [start + np.r_[0, np.cumsum(h)] for start, h in zip(self.origin, self.widths, strict=True)]

    @property
    def centres(self) -> list[Array]:
        return [(nodes[:-1] + nodes[1:]) / 2 for nodes in self.nodes]

    @property
    def volumes(self) -> Array:
        return np.einsum("i,j,k", *self.widths)

    def cells(self, points: Array) -> tuple[Array, ...]:
        """The (i, j, k) of the cell that holds each row of `points`, or of the nearest cell.

        A point on a wall belongs to the cell north of it, east of it, or below it.
        """
        axes = zip(self.nodes, np.transpose(points), strict=True)
        return tuple(np.searchsorted(nodes[1:-1], along, side="right") for nodes, along in axes)

    def arrays(self) -> dict[str, Array]:
        placing = {"origin": np.array(self.origin), "rotation": np.array(self.rotation)}
        return {"dx": self.dx, "dy": self.dy, "dz": self.dz, **placing}

    def averaging(self, source: Grid) -> Any:
        """Average by volume. The outermost cells of `source` count as going on for ever."""
        if not isinstance(source, TensorGrid):
            return super().averaging(source)
        x, y, z = (_overlap(mine, theirs) for mine, theirs in zip(self.nodes, source.nodes, strict=True))
        return scipy.sparse.kron(scipy.sparse.kron(x, y, "csr"), z, "csr")


def _overlap(target: Array, source: Array) -> Any:
    walls = np.r_[-np.inf, source[1:-1], np.inf]
    shares = np.diff(np.clip(walls, target[:-1, None], target[1:, None]), axis=1) / np.diff(target)[:, None]
    # Walls that differ only by rounding must not leak sea water into air.
    shares[shares < 1e-6] = 0
    return scipy.sparse.csr_array(shares / shares.sum(axis=1, keepdims=True))


Widths = Annotated[list[PositiveFloat], Field(min_length=1)]


class Tensor(GridMaker):
    """A rectangular grid from lists of cell widths."""

    name = "tensor"

    dx: Widths = Field([1.0], description="cell widths from south to north, in m; leave out in 2-D")
    dy: Widths = Field(description="cell widths from west to east, in m")
    dz: Widths = Field(description="layer thicknesses from the top, in m, without air")
    origin: tuple[float, float, float] | None = Field(
        None, description="the south-west top corner, in m; by default the grid is centred, with its top at 0"
    )

    def build(self, base: Grid | None) -> TensorGrid:
        dx, dy, dz = np.array(self.dx), np.array(self.dy), np.array(self.dz)
        return TensorGrid(dx, dy, dz, self.origin) if self.origin else TensorGrid.centred(dx, dy, dz)

    @classmethod
    def restore(cls, arrays: Mapping[str, Array]) -> TensorGrid:
        x, y, z = arrays["origin"]
        return TensorGrid(arrays["dx"], arrays["dy"], arrays["dz"], (x, y, z), float(arrays["rotation"]))
