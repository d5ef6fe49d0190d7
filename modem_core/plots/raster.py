"""An `Unstructured` grid sampled on a rectangular one, so that it can be sliced like any other."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from modem_core.contracts import Array, CellGeometry
from modem_core.grids import TensorGrid

_MOST_ALONG_AXIS = 64
_CANDIDATES = 27


class Raster(NamedTuple):
    grid: TensorGrid
    cell: Array
    """For each of its cells, the one of the unstructured grid that holds its centre, or nearly does."""


def raster(geometry: CellGeometry, volumes: Array) -> Raster:
    centres, corners = geometry.centres, geometry.corners
    if corners is None:
        half = np.repeat(np.cbrt(volumes.reshape(-1, 1)) / 2, 3, axis=1)
        low, high = centres - half, centres + half
    else:
        low, high = corners.min(axis=1), corners.max(axis=1)
    x, y, z = (_walls(*ends) for ends in zip(low.T, high.T, strict=True))
    grid = TensorGrid(np.diff(x), np.diff(y), np.diff(z), (x[0], y[0], z[0]))

    # The nearest centre may be that of a small cell beside a large one, so distances count in half-widths.
    points = np.stack(np.meshgrid(*grid.centres, indexing="ij"), axis=-1).reshape(-1, 3)
    stretch = np.median(high - low, axis=0)
    ranks = np.arange(1, min(_CANDIDATES, len(centres)) + 1)
    best, cell = np.full(len(points), np.inf), np.zeros(len(points), int)
    for near in scipy.spatial.KDTree(centres / stretch).query(points / stretch, ranks)[1].T:
        distance = np.max(np.abs(points - centres[near]) / (high - low)[near], axis=1)
        cell, best = np.where(distance < best, near, cell), np.minimum(distance, best)
    return Raster(grid, cell.reshape(grid.shape))


def _walls(low: Array, high: Array) -> Array:
    """The cells' own walls if they are few, and otherwise walls that are closest where cells are most."""
    ends, step = np.r_[low, high], 1e-6 * (high.max() - low.min())
    walls = np.unique(np.round(ends / step)) * step
    if len(walls) > _MOST_ALONG_AXIS + 1:
        walls = (
            np.unique(
                np.quantile(np.round(ends / step), np.linspace(0, 1, _MOST_ALONG_AXIS + 1), method="nearest")
            )
            * step
        )
    return walls
