"""The cells on which a mode is solved: those of the model, with air above and padding at the sides."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from modem_core.contracts import AIR_LIMIT, Array, Model, Survey
from modem_core.errors import InputError
from modem_core.grids import TensorGrid
from modem_core.numerics.layered import skin_depth


@dataclass(frozen=True, eq=False)
class Section:
    """Cell walls in m, and for each cell (ny, nz) the cell of the model that it copies, or −1 in the air."""

    y: Array
    z: Array
    cells: Array

    @classmethod
    def of(cls, grid: TensorGrid) -> Section:
        _, y, z = grid.nodes
        return cls(y, z, np.arange(len(grid.dy) * len(grid.dz)).reshape(grid.shape[1:]))

    @property
    def dy(self) -> Array:
        return np.diff(self.y)

    @property
    def dz(self) -> Array:
        return np.diff(self.z)

    def under_air(self, layers: Array) -> Section:
        """Add layers of air, given from the ground up."""
        z = np.r_[self.z[0] - np.cumsum(layers)[::-1], self.z]
        return Section(self.y, z, np.pad(self.cells, ((0, 0), (len(layers), 0)), constant_values=-1))

    def widened(self, west: float, east: float) -> Section:
        """Continue the outermost columns, in cells that double in width, at least to `west` and to `east`."""
        left = doubling(2 * self.dy[0], self.y[0] - west)
        right = doubling(2 * self.dy[-1], east - self.y[-1])
        y = np.r_[self.y[0] - np.cumsum(left)[::-1], self.y, self.y[-1] + np.cumsum(right)]
        return Section(y, self.z, np.pad(self.cells, ((len(left), len(right)), (0, 0)), mode="edge"))


def profile_grid(model: Model) -> TensorGrid:
    grid = model.grid
    if not isinstance(grid, TensorGrid) or grid.shape[0] != 1 or min(grid.shape[1:]) < 2:
        raise InputError("mt2d needs a rectangular model with one cell along x, and at least 2 along y and z")
    return grid


def doubling(first: float, total: float) -> Array:
    """Widths that double from `first` until they add up to `total`."""
    return first * 2.0 ** np.arange(np.ceil(np.log2(max(total, 0) / first + 1)))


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
    """Layers that double from the smallest cell at the surface, until the air is half as high as wide."""
    return doubling(min(section.dz[0], section.dy.min()), max(np.ptp(section.y) / 2, 4 * section.dz[0]))
