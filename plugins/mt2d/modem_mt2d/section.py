"""The cells on which a mode is solved: those of the model, with air above and padding at the sides."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from modem_core.contracts import AIR_CONDUCTIVITY, AIR_LIMIT, Array, Model, Survey
from modem_core.errors import InputError
from modem_core.grids import Surface, TensorGrid
from modem_core.numerics.layered import skin_depth
from modem_core.numerics.staggered import Mesh

_SLOPING = 0.15


@dataclass(frozen=True, eq=False)
class Section:
    """Cell walls in m, and for each cell (ny, nz) the cell of the model that it copies, or −1 in the air."""

    y: Array
    z: Array
    cells: Array
    surface: Surface | None = None

    @classmethod
    def of(cls, grid: TensorGrid) -> Section:
        _, y, z = grid.nodes
        cells, surface = np.arange(len(grid.dy) * len(grid.dz)).reshape(grid.shape[1:]), grid.surface
        if surface:  # It goes on level beyond the grid, as the outermost cells do.
            knots = np.unique(np.clip(surface.y, y[0], y[-1]))
            surface = replace(surface, x=np.zeros(1), y=knots, z=surface.depth(grid.centres[0], knots))
        return cls(y, z, cells, surface)

    def finer_on_slopes(self) -> Section:
        """Halve the columns on slopes, and their neighbours. TM's E is singular at each corner of the ground."""
        if not self.surface:
            return self
        slopes = np.diff(self.mesh.ground[1]) / np.repeat(self.dy / 2, 2)
        around = np.lib.stride_tricks.sliding_window_view(np.pad(slopes, 3, "edge"), 8)[::2]
        parts = np.where(np.abs(around).max(axis=1) > _SLOPING, 2, 1)
        y = np.interp(np.arange(parts.sum() + 1), np.r_[0, np.cumsum(parts)], self.y)
        # Narrower columns may find rock in a cell that holds air or sea.
        layers = np.maximum(np.arange(len(self.dz)), self.mesh.cut_layers[0].T)
        return replace(self, y=y, cells=np.take_along_axis(self.cells, layers, 1).repeat(parts, axis=0))

    @cached_property
    def mesh(self) -> Mesh:
        """The same cells, 1 m long."""
        return Mesh(np.ones(1), self.dy, self.dz, (-0.5, self.y[0], self.z[0]), surface=self.surface)

    @cached_property
    def cover(self) -> Array:
        """In each layer, the conductivity of what is not the model's: the air, and a surface's sea."""
        return self.surface.cover(self.z) if self.surface else np.full(len(self.dz), AIR_CONDUCTIVITY)

    @property
    def dy(self) -> Array:
        return np.diff(self.y)

    @property
    def dz(self) -> Array:
        return np.diff(self.z)

    def under_air(self, layers: Array) -> Section:
        """Add layers of air, given from the ground up."""
        z = np.r_[self.z[0] - np.cumsum(layers)[::-1], self.z]
        return replace(self, z=z, cells=np.pad(self.cells, ((0, 0), (len(layers), 0)), constant_values=-1))

    def widened(self, west: float, east: float) -> Section:
        """Continue the outermost columns, in cells that double in width, at least to `west` and to `east`."""
        left = growing(2 * self.dy[0], self.y[0] - west)
        right = growing(2 * self.dy[-1], east - self.y[-1])
        y = np.r_[self.y[0] - np.cumsum(left)[::-1], self.y, self.y[-1] + np.cumsum(right)]
        return replace(self, y=y, cells=np.pad(self.cells, ((len(left), len(right)), (0, 0)), mode="edge"))


def profile_grid(model: Model) -> TensorGrid:
    grid = model.grid
    if not isinstance(grid, TensorGrid) or grid.shape[0] != 1 or min(grid.shape[1:]) < 2:
        raise InputError("mt2d needs a rectangular model with one cell along x, and at least 2 along y and z")
    return grid


def growing(first: float, total: float, growth: float = 2.0) -> Array:
    """Widths that grow from `first` until they add up to `total`."""
    return first * growth ** np.arange(
        np.ceil(np.log2(max(total, 0) / first * (growth - 1) + 1) / np.log2(growth))
    )


def modem_air(grid: TensorGrid) -> Array:
    return grid.dz[0] * 3.0 ** np.arange(10)


def padded(prior: Model, survey: Survey) -> Section:
    """The model, widened until its walls are far from all structure at the longest period."""
    grid = profile_grid(prior)
    section = Section.of(grid)
    longest = max(transmitter.period for transmitter in survey.transmitters)
    sites = [site.y for site in survey.receivers]

    reach = []
    for column in prior.conductivity[0, [0, -1]]:
        # The depth at which the field has fallen by e, with the lowest layer going on downwards.
        skin = skin_depth(np.maximum(column, AIR_LIMIT), longest)
        decay = np.r_[0, np.cumsum(grid.dz / skin)]
        reach.append(3 * (np.interp(1, decay, section.z - section.z[0]) + max(1 - decay[-1], 0) * skin[-1]))
    return section.widened(min(sites) - reach[0], max(sites) + reach[1])


def air(section: Section) -> Array:
    """Layers that grow from the smallest cell at the surface, until the air is half as high as wide."""
    # On the sea floor B is a small remainder of that in the air, which must be all the more exact.
    growth = 1.3 if section.surface and section.surface.z.max() > section.surface.sea_level else 2.0
    return growing(
        min(section.dz[0], section.dy.min()), max(np.ptp(section.y) / 2, 4 * section.dz[0]), growth
    )
