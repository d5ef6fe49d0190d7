"""The staggered (Yee) discretisation of curl curl E + iωμ₀σ E on a rectangular mesh.

The unknowns are line integrals of E along edges, so the curl is a matrix of ±1 and the operator is complex
symmetric: Cᵀ diag(dual length / face area) C + iωμ₀ diag(conductance). Edge vectors hold Ex, Ey and Ez one
after another, each in C order, with the edges in the outer boundary included.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise, permutations, product
from math import prod
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import AIR_CONDUCTIVITY, Array, Group, Model
from modem_core.grids import TensorGrid
from modem_core.maps import Linearisation, Separable
from modem_core.numerics.boxes import Box, take_columns

__all__ = ["CurlCurl", "EdgeAverage", "Mesh", "Padding", "linear_weights"]


@dataclass(frozen=True, eq=False)
class Mesh(TensorGrid):
    """The cells on which fields are computed: a model's grid with air and any other padding."""

    def edge_shape(self, axis: int) -> tuple[int, ...]:
        return tuple(n + (other != axis) for other, n in enumerate(self.shape))

    @cached_property
    def edge_starts(self) -> list[int]:
        """Where Ex, Ey and Ez begin in an edge vector, and its length."""
        return np.cumsum([0] + [prod(self.edge_shape(axis)) for axis in range(3)]).tolist()

    @property
    def n_edges(self) -> int:
        return self.edge_starts[-1]

    @cached_property
    def dual_widths(self) -> list[Array]:
        """Distances between cell centres, at each node; half a cell at the ends."""
        return [(np.r_[h, 0] + np.r_[0, h]) / 2 for h in self.widths]

    def split(self, edges: Array) -> list[Array]:
        """Views of the three components of an edge vector, or of each row of a block of them."""
        starts = self.edge_starts
        return [
            edges[..., starts[axis] : starts[axis + 1]].reshape(*edges.shape[:-1], *self.edge_shape(axis))
            for axis in range(3)
        ]

    def edge_index(self, axis: int, index: Sequence[Any]) -> Array:
        """The places in an edge vector of the edges (i, j, k) along `axis`."""
        return self.edge_starts[axis] + np.ravel_multi_index(tuple(index), self.edge_shape(axis))

    def locate(self, edges: Array) -> Iterator[tuple[Array, Array]]:
        """For each axis: which of these edges lie along it, and their i, j and k as three rows."""
        for axis, (start, stop) in enumerate(pairwise(self.edge_starts)):
            chosen = np.flatnonzero((start <= edges) & (edges < stop))
            yield chosen, np.array(np.unravel_index(edges[chosen] - start, self.edge_shape(axis)))

    def edge_coordinates(self, axis: int) -> list[Array]:
        """The x, y and z of the middles of the edges along `axis`, as three 1-D arrays."""
        return [self.centres[other] if other == axis else self.nodes[other] for other in range(3)]

    def face_coordinates(self, axis: int) -> list[Array]:
        """Likewise for the faces whose normal is `axis`."""
        return [self.nodes[other] if other == axis else self.centres[other] for other in range(3)]

    def boundary(self) -> Array:
        """True for the edges that lie in the outer boundary."""
        mask = np.zeros(self.n_edges, bool)
        for axis, part in enumerate(self.split(mask)):
            for other in {0, 1, 2} - {axis}:
                np.moveaxis(part, other, 0)[[0, -1]] = True
        return mask

    @cached_property
    def boundary_edges(self) -> Array:
        """The indices of those edges, in order, found without an array of all edges."""
        sides = []
        for axis, other in permutations(range(3), 2):
            index = [np.arange(n) for n in self.edge_shape(axis)]
            index[other] = index[other][[0, -1]]
            sides.append(self.edge_index(axis, np.ix_(*index)).ravel())
        edges = np.sort(np.concatenate(sides))
        return edges[np.diff(edges, prepend=-1) > 0]

    def boundary_places(self, edges: Array) -> Array:
        """Where these edges are in `boundary_edges`; −1 for those in the interior."""
        places = np.searchsorted(self.boundary_edges, edges)
        return np.where(self.boundary_edges[places] == edges, places, -1)

    def circulation(self, axis: int, index: Sequence[Array]) -> Any:
        """Rows of the curl C: the line integral of E around each face (i, j, k) whose normal is `axis`."""
        first, second = (axis + 1) % 3, (axis + 2) % 3
        columns = [
            self.edge_index(along, [at + step * (other == across) for other, at in enumerate(index)])
            for along, across, step in [
                (first, second, 0),
                (second, first, 1),
                (first, second, 1),
                (second, first, 0),
            ]
        ]
        n = len(columns[0])
        entries = (np.tile([1.0, 1.0, -1.0, -1.0], n), np.transpose(columns).ravel(), 4 * np.arange(n + 1))
        return scipy.sparse.csr_array(entries, (n, self.n_edges))

    def face_areas(self, axis: int, index: Sequence[Array]) -> Array:
        first, second = (axis + 1) % 3, (axis + 2) % 3
        return self.widths[first][index[first]] * self.widths[second][index[second]]

    def face_stiffness(self, axis: int, chosen: Array | None = None, *, in_boundary: bool = False) -> Any:
        """The part of curl curl from faces whose normal is `axis`: all, or those true in a mask of them.

        With `in_boundary` it has only the rows and columns of the `boundary_edges`.
        """
        shape = [len(along) for along in self.face_coordinates(axis)]
        index = np.nonzero(np.broadcast_to(True if chosen is None else chosen, shape))
        curl = self.circulation(axis, index)
        if in_boundary:
            curl = take_columns(curl, self.boundary_places(curl.indices), len(self.boundary_edges))
        weights = self.dual_widths[axis][index[axis]] / self.face_areas(axis, index)
        return (curl.T @ scipy.sparse.diags_array(weights) @ curl).tocsr()

    def electric(self, axis: int, points: Array) -> Any:
        """The sparse matrix from an edge vector to one component of E at points (n, 3), trilinearly."""
        rows, index, weights = _trilinear(self.edge_coordinates(axis), points)
        entries = weights / self.widths[axis][index[axis]], (rows, self.edge_index(axis, index))
        return scipy.sparse.csr_array(entries, (len(points), self.n_edges))

    def curl(self, axis: int, points: Array) -> Any:
        """Likewise for one component of curl E, which is −iω B."""
        rows, index, weights = _trilinear(self.face_coordinates(axis), points)
        entries = weights / self.face_areas(axis, index), (rows, np.arange(len(rows)))
        return scipy.sparse.csr_array(entries, (len(points), len(rows))) @ self.circulation(axis, index)


def linear_weights(positions: Array, at: Array | float) -> tuple[Array, Array]:
    """Indices and weights, each (2, n), that interpolate linearly. Beyond the ends the value is constant."""
    fractional = np.interp(at, positions, np.arange(len(positions)))
    low = np.floor(fractional).astype(int)
    share = fractional - low
    return np.array([low, np.minimum(low + 1, len(positions) - 1)]), np.array([1 - share, share])


def _trilinear(coordinates: Sequence[Array], points: Array) -> tuple[Array, list[Array], Array]:
    stencils = [
        linear_weights(along, at) for along, at in zip(coordinates, np.transpose(points), strict=True)
    ]
    corners = np.transpose(list(product((0, 1), repeat=3)))
    weights = reduce(np.multiply, (share[side] for (_, share), side in zip(stencils, corners, strict=True)))
    used = weights > 0
    index = [low[side][used] for (low, _), side in zip(stencils, corners, strict=True)]
    return np.nonzero(used)[1], index, weights[used]


@dataclass(frozen=True)
class Padding:
    """Layers that a method adds above and below a model's grid, each from the top down, in m.

    Those above are air. Those below continue the model's bottom layer.
    """

    air: Sequence[float] | Array = ()
    floor: Sequence[float] | Array = ()

    def mesh(self, grid: TensorGrid) -> Mesh:
        x, y, z = grid.origin
        return Mesh(
            grid.dx, grid.dy, np.r_[self.air, grid.dz, self.floor], (x, y, z - float(np.sum(self.air)))
        )

    def layers(self, nz: int) -> Array:
        """The matrix that copies the model's layers into the mesh's; its rows for air are zero."""
        return np.vstack([np.zeros((len(self.air), nz)), np.eye(nz), np.eye(nz)[[-1] * len(self.floor)]])


class EdgeAverage:
    """A `Map` from `Model.vector` to a property × dual area / length on every edge: for σ, the conductance.

    The property is averaged by volume over the cells around the edge. `names` are the properties for the x,
    y and z edges (by default the conductivities), and `in_air` is their value in the added air. With a `box`
    of the padded mesh, the map gives only the edges of that.
    """

    def __init__(
        self,
        model: Model,
        padding: Padding,
        names: Sequence[str] | None = None,
        in_air: float = AIR_CONDUCTIVITY,
        box: Box | None = None,
    ) -> None:
        assert isinstance(model.grid, TensorGrid)
        box, (nx, ny, nz) = box or Box(padding.mesh(model.grid)), model.grid.shape
        self.mesh = box.mesh
        names = names or [model.conductivity_along(axis) for axis in range(3)]
        # Only the rows of cells that touch the box are read.
        first, stop = max(box.cells[0].start - 1, 0), min(box.cells[0].stop + 1, nx)
        starts = [model.part(name).start for name in names]
        self._parts = [slice(start + first * ny * nz, start + stop * ny * nz) for start in starts]
        self._averages, self._air = [], []
        layers = padding.layers(nz)
        for axis in range(3):
            x, y, z = (
                (np.diag(1 / h) if other == axis else _halves(h))[box.edge_slices(axis)[other]]
                for other, h in enumerate(box.whole.widths)
            )
            self._averages.append(Separable(x[:, first:stop], y, z @ layers))
            self._air.append((x.sum(axis=1), y.sum(axis=1), in_air * z @ (1 - layers.sum(axis=1))))

    def linearise(self, x: Array) -> Linearisation:
        size, parts = len(x), self._parts
        pieces = [average.linearise(x[part]) for average, part in zip(self._averages, parts, strict=True)]
        pushes, pulls = [piece.push for piece in pieces], [piece.pull for piece in pieces]
        value = np.concatenate([piece.value for piece in pieces])
        for component, air in zip(self.mesh.split(value), self._air, strict=True):
            component += np.einsum("i,j,k", *air)

        def push(v: Array) -> Array:
            return np.concatenate([each(v[part]) for each, part in zip(pushes, parts, strict=True)])

        def pull(w: Array) -> Array:
            total = np.zeros(size)
            for each, part, component in zip(pulls, parts, self.mesh.split(w), strict=True):
                total[part] += each(component.ravel())
            return total

        return Linearisation(value, push, pull)


def _halves(widths: Array) -> Array:
    """Gives each node half the width of the cell on either side."""
    n = len(widths)
    return (np.eye(n + 1, n) + np.eye(n + 1, n, -1)) * widths / 2


@dataclass(frozen=True, eq=False)
class CurlCurl:
    """The `structure` of a system on a mesh, which the multigrid solver needs.

    Rows of interior edges are curl curl plus the couplings, whose matrices must be diagonal. Rows of
    boundary edges involve boundary edges only, so S is block triangular: they are `walls` plus the couplings.
    """

    mesh: Mesh
    walls: Any = None
    """S0 among the boundary edges, sparse, in their order. None means that the field there is zero: the
    right-hand side and the sampling must then leave them alone."""
    group: Group | None = None
    """The ranks that share each solve, if it is split."""

    @cached_property
    def slab(self) -> Box:
        """The cells whose edges are the system's unknowns in this process."""
        return Box.slab(self.mesh, self.group)

    @property
    def boundary(self) -> Array:
        """The indices of the boundary edges."""
        return self.mesh.boundary_edges

    @cached_property
    def inflow(self) -> Any:
        """S0 from the boundary edges (columns, in their order) to the interior edges (rows of all edges)."""
        mesh, total = self.mesh, 0
        for axis in range(3):
            rim = np.zeros([len(along) for along in mesh.face_coordinates(axis)], bool)
            for other in {0, 1, 2} - {axis}:
                np.moveaxis(rim, other, 0)[[0, -1]] = True
            total = total + mesh.face_stiffness(axis, rim)[:, self.boundary]
        return (scipy.sparse.diags_array(1.0 - mesh.boundary()) @ total).tocsc()

    def stiffness(self) -> Any:
        """S0, sparse."""
        mesh, boundary = self.mesh, self.boundary
        inside = scipy.sparse.diags_array(1.0 - mesh.boundary())
        volume = inside @ sum(mesh.face_stiffness(axis) for axis in range(3))
        spread = scipy.sparse.eye_array(mesh.n_edges, format="csc")[:, boundary]
        if self.walls is None:
            return volume @ inside + spread @ spread.T
        return volume + spread @ self.walls @ spread.T
