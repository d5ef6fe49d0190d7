"""A staggered mesh of the unit sphere, and the eigenvectors of its two Laplacians.

Edges carry line integrals. Those that run south come first, as (longitude, colatitude); then those that run
east, of which the poles have none. Each pole is one node, and these two are the last nodes.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Array
from modem_global_sph.grid import SphericalGrid, midpoints


class Surface:
    """The lateral part of every operator. Lengths are in radians."""

    def __init__(self, grid: SphericalGrid) -> None:
        self.phi, self.theta = np.radians(grid.longitudes), np.radians(grid.colatitudes)
        n_phi, n_theta = self.shape = grid.shape[:2]
        self.cell_areas = grid.areas.ravel()

        self._d_phi, self._d_theta = np.diff(self.phi), np.diff(self.theta)
        self._dual_phi = (self._d_phi + np.roll(self._d_phi, 1)) / 2
        dual_walls = np.r_[0, midpoints(self.theta), np.pi]
        self._dual_theta, self._node_bands = np.diff(dual_walls), -np.diff(np.cos(dual_walls))

        south = np.outer(np.ones(n_phi), self._d_theta), np.outer(self._dual_phi, np.sin(dual_walls[1:-1]))
        east = np.outer(self._d_phi, np.sin(self.theta[1:-1])), np.tile(self._dual_theta[1:-1], (n_phi, 1))
        lengths, self.crossings = (np.r_[a.ravel(), b.ravel()] for a, b in zip(south, east, strict=True))
        self.weights = self.crossings / lengths
        """For each edge, the distance between the centres on either side (`crossings`) over its length."""
        self.n_edges = len(lengths)

        inner = n_phi * (n_theta - 1)
        self._nodes = np.empty((n_phi, n_theta + 1), int)
        self._nodes[:, 1:-1] = np.arange(inner).reshape(n_phi, -1)
        self._nodes[:, [0, -1]] = inner, inner + 1
        self.n_nodes = inner + 2

        sparse = scipy.sparse
        spread = sparse.eye_array(self.n_nodes, format="csr")[self._nodes.ravel()]
        self._step_east = sparse.csr_array(np.roll(np.eye(n_phi), 1, axis=1) - np.eye(n_phi))
        step_south = sparse.csr_array(np.diff(np.eye(n_theta + 1), axis=0))
        around, along = sparse.eye_array(n_phi), sparse.eye_array(n_theta)
        off_poles = sparse.eye_array(n_theta - 1, n_theta + 1, k=1)

        steps = [sparse.kron(around, step_south, "csr"), sparse.kron(self._step_east, off_poles, "csr")]
        self.gradient = sparse.vstack(steps, "csr") @ spread
        """From nodes to edges."""
        sides = [-sparse.kron(self._step_east, along, "csr"), sparse.kron(around, step_south[:, 1:-1], "csr")]
        self.curl = sparse.hstack(sides, "csr")
        """From edges to the circulation round each cell, anticlockwise as seen from above."""
        self.swirl = sparse.diags_array(1 / self.weights) @ self.curl.T.tocsr()
        """From a stream function ψ in cells to edges: ∇ψ × r̂, which has no divergence."""

        # Each cell gives half of itself to each edge beside it, and a quarter to each corner.
        half_phi = abs(self._step_east).T @ sparse.diags_array(self._d_phi / 2)
        half_theta = abs(step_south).T @ sparse.diags_array(self._d_theta / 2)
        means = [
            sparse.kron(_means(half_phi), along, "csr"),
            sparse.kron(around, _means(half_theta)[1:-1], "csr"),
        ]
        self.to_edges = sparse.vstack(means, "csr")
        """Averages cell values onto edges."""
        bands = sparse.diags_array(self._node_bands) @ _means(half_theta)
        self.to_nodes = (spread.T @ sparse.kron(half_phi, bands, "csr")).tocsr()
        """Integrates cell values over the area around each node."""

    @cached_property
    def cell_modes(self) -> Modes:
        """Of `curl @ swirl`, orthonormal with the cell areas."""
        step, widths = self._step_east.toarray(), self._d_phi
        orders, around = _periodic_modes(step / self._dual_phi @ step.T, widths)
        links = np.sin(self.theta[1:-1]) / self._dual_theta[1:-1]
        rings, bands = self._d_theta / np.sin(midpoints(self.theta)), -np.diff(np.cos(self.theta))
        diagonal = np.r_[0, links] + np.r_[links, 0]
        values, along = zip(
            *(_meridian_modes(diagonal + m2 * rings, links, bands) for m2 in orders), strict=True
        )
        return Modes(np.array(values), around, np.array(along), None)

    @cached_property
    def node_modes(self) -> Modes:
        """Of `gradient.T @ diag(weights) @ gradient`, orthonormal with the areas around the nodes."""
        step, size = self._step_east.toarray(), len(self.theta)
        orders, around = _periodic_modes(step.T / self._d_phi @ step, self._dual_phi)
        links = np.sin(midpoints(self.theta)) / self._d_theta
        rings, bands = self._dual_theta[1:-1] / np.sin(self.theta[1:-1]), self._node_bands
        diagonal = np.r_[0, links] + np.r_[links, 0]

        # Only zonal modes reach the poles. The other orders are padded with two modes that are zero.
        values, along = np.ones((len(orders), size)), np.zeros((len(orders), size, size))
        values[0], along[0] = _meridian_modes(diagonal, links, bands)
        for index in range(1, len(orders)):
            found = _meridian_modes(diagonal[1:-1] + orders[index] * rings, links[1:-1], bands[1:-1])
            values[index, 2:], along[index, 1:-1, 2:] = found
        return Modes(values, around, along, self._nodes)


class Modes:
    """The mesh's own spherical harmonics Y: waves in longitude, times vectors along a meridian for each wave.

    Both products act on all columns of a real or complex array at once.
    """

    def __init__(self, values: Array, around: Array, along: Array, places: Array | None) -> None:
        self.values = values.ravel()
        """Eigenvalues, near l (l + 1). The first mode is the constant."""
        self.values[0] = 0.0
        self._around, self._along, self._places = around, along, places
        self._first = None if places is None else np.unique(places, return_index=True)[1]

    def analyse(self, values: Array) -> Array:
        """Return Yᵀ values."""
        if self._first is not None:
            padded = np.zeros((len(self.values), values.shape[1]), values.dtype)
            padded[self._first] = values
            values = padded
        waves = self._around.T @ np.ascontiguousarray(values).view(float).reshape(len(self._around), -1)
        modes = self._along.swapaxes(1, 2) @ waves.reshape(*self._along.shape[:2], -1)
        return modes.reshape(len(self.values), -1).view(values.dtype)

    def synthesise(self, modes: Array) -> Array:
        """Return Y modes."""
        waves = self._along @ np.ascontiguousarray(modes).view(float).reshape(*self._along.shape[:2], -1)
        values = self._around @ waves.reshape(len(self._around), -1)
        values = values.reshape(len(self.values), -1).view(modes.dtype)
        return values if self._first is None else values[self._first]


def _means(weights: Any) -> Any:
    return (scipy.sparse.diags_array(1 / weights.sum(axis=1)) @ weights).tocsr()


def _periodic_modes(stiffness: Array, widths: Array) -> tuple[Array, Array]:
    """Sines and cosines if the widths are equal, with eigenvalues near m². Unequal widths cost no more."""
    values, vectors = scipy.linalg.eigh(stiffness, np.diag(widths))
    values[0], vectors[:, 0] = 0.0, widths.sum() ** -0.5
    return values, np.ascontiguousarray(vectors)


def _meridian_modes(diagonal: Array, links: Array, areas: Array) -> tuple[Array, Array]:
    scale = areas**-0.5
    values, vectors = scipy.linalg.eigh_tridiagonal(diagonal * scale**2, -links * scale[1:] * scale[:-1])
    return values, np.ascontiguousarray(scale[:, None] * vectors)
