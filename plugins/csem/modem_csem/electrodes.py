"""Grounded sources on slopes, where no layered background has ground.

Near its electrodes a source's field is that of direct current, and most of what the grid gets wrong is there.
In uniform ground that current is known, and does not depend on the conductivity. So each edge is given, as part
of the source, the true current through its dual face less what the grid would make of the true potential
(singularity removal: Lowry et al. 1989, Geophysics 54, 766). Only edges in rock carry any.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Array, Model
from modem_core.errors import SolveError
from modem_core.numerics.boxes import Box
from modem_core.numerics.staggered import EdgeAverage, Footing, Mesh
from modem_csem.antennas import Antenna, Dipoles
from modem_csem.earth import Earth
from modem_csem.stencils import Stencils

_BALL = 1.5  # cells: the radius over which charges are spread, so that no potential is infinite
_REACH = 12  # cells: where the correction ends
_POINTS = 5  # along each side of a face


class Electrodes:
    """The grounded antennas on the land of one Earth."""

    def __init__(self, earth: Earth) -> None:
        self._earth = earth
        self._known: dict[Antenna, DirectCurrent | None] = {}

    def __getitem__(self, antenna: Antenna) -> DirectCurrent | None:
        if antenna not in self._known:
            ends = Footing(self._earth.mesh, np.array(antenna.points)[[0, -1]])
            on_land = antenna.grounded and ends.near.all() and not ends.marine.any()
            # Over a good conductor the true field is far below that of uniform ground, and below its errors too.
            on_land = on_land and self._earth.layering(antenna).max() < 10
            self._known[antenna] = DirectCurrent(self._earth, self._dry, antenna) if on_land else None
        return self._known[antenna]

    @cached_property
    def _dry(self) -> Model:
        """Rock of 1 S/m, with no sea."""
        grid = self._earth.grid
        assert grid.surface
        grid = replace(grid, surface=replace(grid.surface, sea=np.zeros((0, 2))))
        return Model(grid, {"conductivity": np.ones(grid.shape)})


class DirectCurrent:
    """That of one antenna in rock of 1 S/m, as if the ground went on with the slope that it has at each end."""

    def __init__(self, earth: Earth, dry: Model, antenna: Antenna) -> None:
        self._earth, self._dry, self._antenna, mesh = earth, dry, antenna, earth.mesh
        corners = np.array(antenna.points)
        self._cell = max(h[at].max() for h, at in zip(mesh.widths, mesh.cells(corners), strict=True))
        self._radius = _BALL * self._cell
        elements = earth.elements(antenna, self._cell / 2)
        if antenna.is_dipole:
            step = elements.moments[0] * self._cell / 100
            ends, charges = corners + np.array([-step, step]) / 2, np.array([-100, 100]) / self._cell
        else:
            ends, charges = corners[[0, -1]], np.array([-1.0, 1.0])
        # A dipole has one slope for both its ends.
        planes = corners[[0, -1]]
        self._charges = np.r_[ends, _mirrored(mesh, planes, ends)], np.tile(charges, 2)
        at, moments = elements.positions, elements.moments
        images = _mirrored(mesh, at, at)
        self._elements = np.r_[at, images], np.r_[moments, _mirrored(mesh, at, at + moments) - images]

    def potential(self, points: Array) -> Array:
        total = np.zeros(points.shape[:-1])
        for place, charge in zip(*self._charges, strict=True):
            s = np.linalg.norm(points - place, axis=-1) / self._radius
            total += charge * np.where(s < 1, (15 - 10 * s**2 + 3 * s**4) / 8, 1 / np.maximum(s, 1))
        return total / (4 * np.pi * self._radius)

    def field(self, points: Array, radius: float) -> Array:
        total = np.zeros(points.shape)
        for place, charge in zip(*self._charges, strict=True):
            away = (points - place) / radius
            s = np.sqrt(np.einsum("...i,...i", away, away))[..., None]
            total += charge * away * np.where(s < 1, (5 - 3 * s**2) / 2, np.maximum(s, 1) ** -3)
        return total / (4 * np.pi * radius**2)

    def _impressed(self, points: Array, axis: int) -> Array:
        """The antenna's own current density, spread as its charges are."""
        places, moments = self._elements
        trees = (scipy.spatial.KDTree(each) for each in (points.reshape(-1, 3), places))
        pairs = next(trees).sparse_distance_matrix(next(trees), self._radius, output_type="ndarray")
        shares = (1 - (pairs["v"] / self._radius) ** 2) * 15 / (8 * np.pi * self._radius**3)
        total = np.bincount(pairs["i"], shares * moments[pairs["j"], axis], points.size // 3)
        return total.reshape(points.shape[:-1])

    @cached_property
    def correction(self) -> Any:
        """The sparse row to add to the antenna's own: currents along the edges."""
        return self._corrected(_REACH * self._cell)[0]

    @cached_property
    def _close_by(self) -> Any:
        return self._corrected(self._radius + 3 * self._cell)[1]

    def _corrected(self, reach: float) -> tuple[Any, Any]:
        """Within a reach: that row, and a row of the voltages along edges that differ from the `potential`'s."""
        box, plain = self._box(reach), Stencils(self._earth, [self._antenna], 0.0).whole().real
        mesh = box.mesh
        conductance = EdgeAverage(self._dry, self._earth.padding, box=box).linearise(self._dry.vector).value
        wet = conductance > 1e-7 * np.concatenate([each.ravel() for each in _shape_factors(mesh)])
        conductance *= wet
        nodes = np.stack(np.meshgrid(*mesh.nodes, indexing="ij"), axis=-1)
        gradient = _gradient(mesh)
        current = conductance * (gradient @ self.potential(nodes).ravel())
        for axis, (chosen, index) in enumerate(mesh.locate(edges := np.flatnonzero(wet))):
            points, weights = self._rock_of_faces(mesh, axis, index)
            density = (
                (self.field(points, self._radius)[..., axis] + self._impressed(points, axis)) * weights
            ).sum(axis=1)
            current[edges[chosen]] += conductance[edges[chosen]] * mesh.widths[axis][index[axis]] * density
        current -= box.columns(plain).toarray()[0]

        # Close to the antenna the ground may be anything but uniform. So the charges there are put back where
        # the plain row has them, by a gradient that changes nothing further out.
        distances = self._antenna.distances(nodes.reshape(-1, 3))
        free = np.pad(np.ones(np.subtract(mesh.shape, 1), bool), 1).ravel() & (abs(gradient).T @ wet > 0)
        close = distances < self._radius + self._cell
        voltages = _gradient_like(gradient[:, free & close], conductance, current)
        # Only the charges count. Loops of current would have a magnetic field, and induce.
        current = conductance * _gradient_like(
            gradient[:, free], conductance, current - conductance * voltages
        )
        edges = box.edges()
        row, near = (
            scipy.sparse.csr_array(
                (each[each != 0], edges[each != 0], [0, np.count_nonzero(each)]), plain.shape
            )
            for each in (current, voltages)
        )
        return row, near

    def _box(self, reach: float) -> Box:
        mesh, corners = self._earth.mesh, np.array(self._antenna.points)
        ends = np.transpose(mesh.cells(np.array([corners.min(axis=0) - reach, corners.max(axis=0) + reach])))
        return Box(mesh, [slice(first, last + 1) for first, last in ends.T])

    def _rock_of_faces(self, mesh: Mesh, axis: int, index: Array) -> tuple[Array, Array]:
        """Points (edges, n, 3) in the dual faces of some edges, and weights that average over their rock."""
        surface = self._earth.grid.surface
        assert surface
        steps = (np.arange(_POINTS) + 0.5) / _POINTS
        shares = np.array(list(product(*([0.5] if other == axis else steps for other in range(3)))))
        walls = [
            nodes if other == axis else np.r_[nodes[0], mesh.centres[other], nodes[-1]]
            for other, nodes in enumerate(mesh.nodes)
        ]
        low, high = (
            np.transpose([each[at + side] for each, at in zip(walls, index, strict=True)]) for side in (0, 1)
        )
        points = low[:, None] + (high - low)[:, None] * shares
        ground = surface.depth(points[..., 0], points[..., 1])
        blur = (np.ptp(ground, axis=1) + (axis < 2) * (high - low)[:, 2] + 1e-9)[:, None] / _POINTS
        weights = scipy.special.softmax(scipy.special.log_expit(4 * (points[..., 2] - ground) / blur), axis=1)
        return points, weights

    def gains(self, listeners: Sequence[Dipoles], rows: Any) -> Array:
        """The factors that mend what the sparse `rows` of electric listeners make of this field.

        They are factors so that they hold for any conductivity, and they fade where a listener sees little.
        """
        mesh, edges = self._earth.mesh, np.unique(rows.indices)
        voltages = np.zeros(len(edges))
        for axis, (chosen, index) in enumerate(mesh.locate(edges)):
            start, end = (
                np.transpose([nodes[at] for nodes, at in zip(mesh.nodes, index + step, strict=True)])
                for step in (0, np.eye(3, dtype=int)[:, [axis]])
            )
            voltages[chosen] = self.potential(start) - self.potential(end)
        found = rows[:, edges] @ voltages

        owners = np.repeat(np.arange(len(listeners)), [len(each.positions) for each in listeners])
        points, moments = (np.concatenate([each[part] for each in listeners]) for part in (0, 1))
        field, footing = self.field(points, self._cell / 1000), Footing(mesh, points)
        # As in the rows, Ez on the ground follows from the slope.
        along = field[:, 0] * footing.slope(0) + field[:, 1] * footing.slope(1)
        field[:, 2] += (along - field[:, 2]) * np.maximum(1 - np.abs(footing.burial) / footing.thickness, 0)
        exact = np.bincount(owners, np.sum(field * moments, axis=1))
        size = np.bincount(owners, np.linalg.norm(field, axis=1) * np.linalg.norm(moments, axis=1))
        if self._antenna.distances(points).min() < self._radius + 3 * self._cell:
            found += (rows @ self._close_by.T).toarray()[:, 0]
        return 1 + (exact - found) * found / (found**2 + (0.2 * size) ** 2 + 1e-300)


def _gradient_like(gradient: Any, conductance: Array, current: Array) -> Array:
    """The voltages of a potential on the nodes of a `gradient`, whose current leaves the charges that this does."""
    laplacian = (gradient.T @ scipy.sparse.diags_array(conductance) @ gradient).tocsr()
    # Flat cells tie the nodes of a column together, so whole columns precondition.
    columns = scipy.sparse.linalg.splu(
        scipy.sparse.triu(scipy.sparse.tril(laplacian, 1), -1, "csc"), "NATURAL"
    )
    inverse = scipy.sparse.linalg.LinearOperator(laplacian.shape, columns.solve)
    potential, failed = scipy.sparse.linalg.cg(laplacian, gradient.T @ current, rtol=1e-9, M=inverse)
    if failed:
        raise SolveError("the direct current round an electrode did not converge")
    return gradient @ potential


def _mirrored(mesh: Mesh, places: Array, points: Array) -> Array:
    """Each point's image in the plane that touches the ground at its place."""
    footing = Footing(mesh, places)
    normals = np.c_[-footing.slope(0), -footing.slope(1), np.ones(len(places))]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    heights = np.sum((points - np.c_[places[:, :2], footing.ground]) * normals, axis=1, keepdims=True)
    return points - 2 * heights * normals


def _shape_factors(mesh: Mesh) -> Iterator[Array]:
    """Dual area over length, for the edges along each axis."""
    for axis in range(3):
        yield np.einsum(
            "i,j,k", *(1 / mesh.widths[a] if a == axis else mesh.dual_widths[a] for a in range(3))
        )


def _gradient(mesh: Mesh) -> Any:
    """From nodes to the rise along each edge."""
    blocks = []
    for axis in range(3):
        x, y, z = (
            scipy.sparse.eye_array(n, n + 1, k=1) - scipy.sparse.eye_array(n, n + 1)
            if other == axis
            else scipy.sparse.eye_array(n + 1)
            for other, n in enumerate(mesh.shape)
        )
        blocks.append(scipy.sparse.kron(scipy.sparse.kron(x, y), z))
    return scipy.sparse.vstack(blocks, format="csc")
