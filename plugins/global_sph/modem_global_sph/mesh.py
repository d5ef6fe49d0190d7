"""∇×∇×E + iωμσE on a staggered spherical mesh, with air above the grid and a perfect conductor below.

A field is an array with one column per layer, from the top of the air. A column holds the line integrals of E
along the lateral edges at the top of its layer, and then along the radial edges down through it.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import AIR_CONDUCTIVITY, Array
from modem_core.maps import Linear
from modem_global_sph.grid import RADIUS, SphericalGrid
from modem_global_sph.surface import Surface

_CEILING = 4.0
"""The top of the air, in Earth radii."""


def air_radii(grid: SphericalGrid) -> Array:
    """The levels above the surface, from the top. They are refined together with the lateral cells."""
    rows = grid.shape[1]
    count, stretch = max(6, round(0.4 * rows)), 2.5
    heights = np.expm1(stretch * np.arange(count, 0, -1) / count) / np.expm1(stretch)
    return RADIUS * _CEILING**heights


class Mesh:
    """A grid with its air, and the matrices that hold at every period."""

    def __init__(self, grid: SphericalGrid) -> None:
        self.grid, self.surface = grid, Surface(grid)
        air = air_radii(grid)
        self.n_air = len(air)
        self.radii = np.r_[air, RADIUS - grid.depths]
        self.thickness = -np.diff(self.radii)
        self.shape = (self.surface.n_edges + self.surface.n_nodes, len(self.thickness))

        self.level_factor = above_and_below(self.thickness / 2) / self.radii[:-1] ** 2
        """Turns the square of a circulation round a lateral cell into energy, per solid angle."""
        self.radial_factor = self.radii[:-1] * self.radii[1:] / self.thickness
        """Cross-section over length of a radial edge, per solid angle."""
        self.ceiling = np.r_[1 / self.radii[0], np.zeros(self.shape[1] - 1)]
        """At the top ∂(rE)/∂r = −E, as for a dipole: the field that reaches farthest."""

    def stiffness(self) -> Any:
        """Assemble ∇×∇×. Only general solvers need it."""
        sparse, surface, n = scipy.sparse, self.surface, self.shape[1]
        same, down = sparse.eye_array(n), sparse.eye_array(n, k=1) - sparse.eye_array(n)
        lateral = sparse.eye_array(surface.n_edges, self.shape[0], format="csr")
        radial = sparse.eye_array(surface.n_nodes, self.shape[0], k=surface.n_edges, format="csr")
        terms = [
            (sparse.kron(surface.curl @ lateral, same, "csr"), 1 / surface.cell_areas, self.level_factor),
            (
                sparse.kron(lateral, down, "csr") - sparse.kron(surface.gradient @ radial, same, "csr"),
                surface.weights,
                1 / self.thickness,
            ),
            (sparse.kron(lateral, same, "csr"), surface.weights, self.ceiling),
        ]
        energies = [curl.T @ sparse.diags_array(np.outer(a, b).ravel()) @ curl for curl, a, b in terms]
        return sparse.csr_array(sum(energies))

    @cached_property
    def conductance(self) -> Linear:
        """From the conductivity of the grid's cells to the conductance of each edge, in S."""
        size = (self.shape[0] * self.shape[1], int(np.prod(self.grid.shape)))
        operator = scipy.sparse.linalg.LinearOperator(size, self._spread, self._gather, dtype=float)
        air = np.where(np.arange(self.shape[1]) < self.n_air, AIR_CONDUCTIVITY, 0.0)
        return Linear(operator, self.layered_conductance(air).ravel())

    def layered_conductance(self, conductivity: Array) -> Array:
        """The conductance of each edge, given one conductivity per layer of air and earth."""
        return self.from_profiles(
            above_and_below(conductivity * self.thickness / 2), conductivity * self.radial_factor
        )

    def from_profiles(self, lateral: Array, radial: Array) -> Array:
        """Edge conductances from their values per unit of `lateral_sizes`, for any choice of columns."""
        sizes, edges = self.lateral_sizes, self.surface.n_edges
        return np.vstack([sizes[:edges, None] * lateral, sizes[edges:, None] * radial])

    @cached_property
    def lateral_sizes(self) -> Array:
        """The factor of each edge's conductance that is the same in all layers."""
        return np.r_[self.surface.weights, self.surface.to_nodes.sum(axis=1)]

    def _spread(self, cells: Array) -> Array:
        surface, earth = self.surface, slice(self.n_air, None)
        cells = cells.reshape(-1, self.grid.shape[2])
        edges = np.zeros(self.shape)
        lateral = surface.to_edges @ above_and_below(cells * self.thickness[earth] / 2)
        edges[: surface.n_edges, earth] = surface.weights[:, None] * lateral
        edges[surface.n_edges :, earth] = surface.to_nodes @ (cells * self.radial_factor[earth])
        return edges.ravel()

    def _gather(self, edges: Array) -> Array:
        surface, earth = self.surface, slice(self.n_air, None)
        lateral, radial = np.split(edges.reshape(self.shape)[:, earth], [surface.n_edges])
        cells = surface.to_edges.T @ (surface.weights[:, None] * lateral)
        cells[:, :-1] += cells[:, 1:]
        cells *= self.thickness[earth] / 2
        return (cells + surface.to_nodes.T @ radial * self.radial_factor[earth]).ravel()


def above_and_below(layers: Array) -> Array:
    """For the top of each layer, the sum of the values of the two layers that meet there."""
    levels = layers.copy()
    levels[..., 1:] += layers[..., :-1]
    return levels
