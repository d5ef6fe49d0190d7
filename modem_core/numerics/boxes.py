"""A block of a mesh's cells as a mesh of its own: a rank's slab, or the surroundings of a source."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from modem_core.contracts import Array, Group
from modem_core.errors import InputError
from modem_core.numerics.mesh import Mesh, take_columns
from modem_core.numerics.partition import LEAST_ROWS, Partition

__all__ = ["Box"]


class Box:
    """The `cells` of a `whole` mesh, a slice along each axis; by default all. It makes no array of all edges."""

    def __init__(self, whole: Mesh, cells: Sequence[slice] = (slice(None),) * 3) -> None:
        self.whole = whole
        self.cells = [slice(*part.indices(n)[:2]) for part, n in zip(cells, whole.shape, strict=True)]
        dx, dy, dz = (h[part] for h, part in zip(whole.widths, self.cells, strict=True))
        x, y, z = (nodes[part.start] for nodes, part in zip(whole.nodes, self.cells, strict=True))
        same = (len(dx), len(dy), len(dz)) == whole.shape
        self.mesh = whole if same else type(whole)(dx, dy, dz, (x, y, z))

    @classmethod
    def slab(cls, whole: Mesh, group: Group | None) -> Box:
        """What this rank holds of a mesh, ghost rows included. With no group, that is all of it."""
        if group is None:
            return cls(whole)
        partition = Partition(whole.shape[0], group.size)
        if partition.slabs < group.size:
            raise InputError(
                f"ranks_per_solve = {group.size} is too many for a grid with {whole.shape[0]} cells along x: "
                f"each rank needs {LEAST_ROWS} of them, so use at most {partition.slabs}"
            )
        return cls(whole, (partition.held(group.rank), slice(None), slice(None)))

    def edge_slices(self, axis: int) -> list[slice]:
        """Where the box's edges along `axis` lie among the whole mesh's."""
        return [slice(part.start, part.stop + (other != axis)) for other, part in enumerate(self.cells)]

    def places(self, edges: Array) -> Array:
        """For edges of the whole mesh, their places in an edge vector of the box; −1 for those outside it."""
        if self.mesh is self.whole:
            return edges
        found = np.full(len(edges), -1)
        for axis, (chosen, index) in enumerate(self.whole.locate(edges)):
            index = index - [[part.start] for part in self.cells]
            inside = np.all((index >= 0) & (index < np.c_[list(self.mesh.edge_shape(axis))]), axis=0)
            found[chosen[inside]] = self.mesh.edge_index(axis, list(index[:, inside]))
        return found

    def edges(self) -> Array:
        """The inverse of `places`: where each edge of the box lies in the whole mesh."""
        grids = [np.ix_(*(np.r_[part] for part in self.edge_slices(axis))) for axis in range(3)]
        return np.concatenate([self.whole.edge_index(axis, grids[axis]).ravel() for axis in range(3)])

    def columns(self, matrix: Any) -> Any:
        """Of a sparse matrix with a column for each edge of the whole mesh, the box's columns."""
        if self.mesh is self.whole:
            return matrix
        matrix = matrix.tocsr()
        return take_columns(matrix, self.places(matrix.indices), self.mesh.n_edges)
