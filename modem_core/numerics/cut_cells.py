"""How much of a face lies in rock, where a surface cuts through the cells.

The surface is taken as straight between the points of `TensorGrid.ground`, and areas are exact for it. So
the rock parts of the faces round a node close with the surface, and a uniform current along a slope leaves no
charge behind (Ng et al. 2009, J. Comput. Phys. 228, 8807, do the same for flow past a solid).
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, product
from math import prod
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Array
from modem_core.grids import TensorGrid
from modem_core.grids.surface import halved
from modem_core.numerics.boxes import Box

_STEEP = 0.3  # the slope from which all areas are exact


def line_share(one: Array, other: Array, z: Array) -> Array:
    """Of a level line at depth `z`, over whose ends the surface is at the depths `one` and `other`."""
    high, fall = np.minimum(one, other), np.abs(one - other)
    return np.where(z > high, np.minimum(z - high, fall + 1e-200) / (fall + 1e-200), 0.0)


def upright_share(one: Array, other: Array, top: Array, bottom: Array) -> Array:
    """Of an upright rectangle, over whose sides the surface is at the depths `one` and `other`."""
    high, low = np.minimum(one, other), np.maximum(one, other)
    start, end = np.clip(high, top, bottom), np.clip(low, top, bottom)
    return (bottom - end + (end - start) * line_share(one, other, (start + end) / 2)) / (bottom - top)


def level_share(corners: Sequence[Array], z: Array) -> Array:
    """Of a level rectangle, from the surface over its corners: the mean for both ways to make two triangles."""
    total: Any = 0
    for triangle in combinations(corners, 3):
        a, b, c = np.sort(triangle, axis=0)
        upper = line_share(a, b, z) * line_share(a, c, z)
        total = total + np.where(z <= b, upper, 1 - (1 - line_share(b, c, z)) * (1 - line_share(a, c, z)))
    return total / 4


def sharpened(middle: Array, far: Array, distance: Array) -> Array:
    """The depth to take for the surface at a `distance` from the `middle` of a horizontal edge's dual face.

    Across a wide cell even a gentle slope may fall by several skin depths, and exact areas would then blur the
    ground under the edge. So such a face sees it as nearly level. What that leaks goes as the slope squared.
    """
    return middle + (far - middle) * np.minimum(((far - middle) / (_STEEP * distance + 1e-30)) ** 2, 1)


def quarter_share(
    grid: TensorGrid, axis: int, middle: Sequence[Any], step: Sequence[Any], z: Sequence[Any], *, sharp: bool
) -> Array:
    """Of a quarter of a face whose normal is `axis`.

    It reaches from the `middle` (i, j) of the face to the next points of the grid's `ground` by `step`, and
    between the two depths `z`, which for a level face are equal.
    """
    ground, (i, j), (x, y) = grid.ground, middle, map(halved, grid.nodes[:2])
    far_i, far_j = np.clip(i + step[0], 0, len(x) - 1), np.clip(j + step[1], 0, len(y) - 1)

    def depth(a: Array, b: Array) -> Array:
        distance = np.hypot(x[a] - x[i], y[b] - y[j])
        return sharpened(ground[i, j], ground[a, b], distance) if sharp else ground[a, b]

    if axis == 2:
        return level_share([depth(a, b) for a in (i, far_i) for b in (j, far_j)], z[0])
    far = depth(far_i, j) if axis else depth(i, far_j)
    return upright_share(ground[i, j], far, np.minimum(*z), np.maximum(*z))


def profile_shares(grid: TensorGrid) -> tuple[Array, Array, Array]:
    """For the quarters (2 ny, 2 nz) of the cells of a 2-D grid, each of which touches one node.

    These are the shares in rock of its area, and of the upright and the level side of its cell at that node.
    """
    ground, walls = grid.ground[1][:, None], grid.nodes[2]
    on_wall, in_middle = ground[::2].repeat(2, axis=0)[1:-1], ground[1::2].repeat(2, axis=0)
    far, z = sharpened(on_wall, in_middle, grid.dy.repeat(2)[:, None] / 2), halved(walls)
    of_upright = upright_share(on_wall, on_wall, walls[:-1], walls[1:]).repeat(2, axis=1)
    # A side that lies in the surface has rock below it, and none above.
    halves = line_share(ground[:-1], ground[1:], walls.repeat(2)[1:-1] + np.tile([1e-7, -1e-7], len(grid.dz)))
    of_level = ((halves[::2] + halves[1::2]) / 2).round(5).repeat(2, axis=0)
    return upright_share(on_wall, far, z[:-1], z[1:]), of_upright, of_level


class CutCells:
    """The cells that the surface cuts, in some `rows` along x of a grid."""

    def __init__(self, grid: TensorGrid, rows: slice) -> None:
        assert grid.surface
        self._grid, self._first_row = grid, rows.start
        first, whole = (each[rows, :, None] for each in grid.cut_layers)
        layers = np.arange(len(grid.dz))
        self.whole = layers >= whole
        """True for the cells that hold nothing but rock."""
        self._index = np.nonzero((layers >= first) & ~self.whole)
        self.cover = grid.surface.cover(grid.nodes[2])
        """In each layer, the conductivity above the surface."""

    def on_edges(self, axis: int, box: Box, n_air: int) -> Any:
        """The sparse matrix from these rows' cells to rock area / length on the edges of a box along `axis`."""
        grid, shape = self._grid, box.mesh.edge_shape(axis)
        index = np.array(self._index) + np.c_[[self._first_row, 0, 0]]
        k = index[2]
        cells = np.ravel_multi_index(self._index, self.whole.shape)
        sizes = [h[at] for h, at in zip(grid.widths, index, strict=True)]
        quarter, middle = prod(sizes) / sizes[axis] ** 2 / 4, grid.centres[2][k]
        corner = np.c_[[part.start for part in box.cells]] - np.c_[[0, 0, n_air]]

        entries = []
        # The plane through the middle of a cell holds a quarter of the dual faces of four edges.
        for sides in product(*((0,) if other == axis else (0, 1) for other in range(3))):
            depths = middle, middle if axis == 2 else grid.nodes[2][k + sides[2]]
            column = [2 * index[other] + (1 if other == axis else 2 * sides[other]) for other in (0, 1)]
            share = quarter_share(grid, axis, column, 1 - 2 * np.array(sides), depths, sharp=axis < 2)
            edges = index + np.c_[list(sides)] - corner
            kept = (share > 0) & np.all((edges >= 0) & (edges < np.c_[list(shape)]), axis=0)
            entries.append(
                ((share * quarter)[kept], np.ravel_multi_index(edges[:, kept], shape), cells[kept])
            )
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        places = rows.astype(np.int32), columns.astype(np.int32)
        return scipy.sparse.coo_array((values, places), (prod(shape), self.whole.size))
