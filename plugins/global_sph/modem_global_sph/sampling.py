"""The magnetic field at places on the surface, from the electric field on the mesh."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Array
from modem_global_sph.grid import RADIUS, midpoints
from modem_global_sph.mesh import Mesh


def magnetic_sampling(mesh: Mesh, colatitude: Array, longitude: Array) -> Any:
    """The sparse matrix from E to iωB. Its rows are north, east and down for each place in turn."""
    surface, sparse, air = mesh.surface, scipy.sparse, mesh.n_air - 1
    phi, theta, height = surface.phi, surface.theta, mesh.thickness[air]

    # Each component lies on the faces across it: north on those along the edges that run east, and so on.
    north = _interpolation(midpoints(phi), theta[1:-1], colatitude, longitude, -1)
    east = _interpolation(phi[:-1], midpoints(theta), colatitude, longitude, -1)
    down = _interpolation(midpoints(phi), midpoints(theta), colatitude, longitude, 1)
    across = sparse.block_array([[None, north], [east, None]], format="csr")
    across = across @ sparse.diags_array(1 / (RADIUS * surface.crossings))

    def column(matrix: Any, layer: int, first_row: int = 0) -> Any:
        rows = sparse.eye_array(matrix.shape[1], mesh.shape[0], k=first_row, format="csr")
        return sparse.kron(matrix @ rows, sparse.eye_array(1, mesh.shape[1], k=layer), "csr")

    # The lateral field is known halfway up the lowest air layer. With no curl in the air, the lateral
    # gradient of the radial field brings it down to the surface.
    flux = sparse.diags_array(1 / (RADIUS**2 * surface.cell_areas)) @ surface.curl
    sides = across @ sparse.diags_array(surface.weights / height)
    lateral = (
        column(sides + height / 2 * across @ surface.curl.T @ flux, air + 1)
        - column(sides, air)
        - column(sides @ surface.gradient, air, surface.n_edges)
    )
    by_component = sparse.vstack([lateral, column(down @ flux, air + 1)], "csr")
    return by_component[np.arange(by_component.shape[0]).reshape(3, -1).T.ravel()]


def _interpolation(phi: Array, theta: Array, colatitude: Array, longitude: Array, parity: int) -> Any:
    """Bicubic interpolation from an array (phi, theta).

    A meridian goes on over the pole as the opposite one, where north and east change sign: `parity` is −1.
    """
    count = len(theta)
    rows, row_weights = _cubic(np.r_[-theta[::-1], theta, 2 * np.pi - theta[::-1]], colatitude)
    beyond = (rows < count) | (rows >= 2 * count)
    rows = np.where(beyond, count - 1 - rows % count, rows % count)
    row_weights = np.where(beyond, parity, 1) * row_weights

    meridians = (longitude[:, None] + np.pi * beyond) % (2 * np.pi)
    columns, weights = _cubic(np.r_[phi - 2 * np.pi, phi, phi + 2 * np.pi], meridians)
    indices = columns % len(phi) * count + rows[..., None]
    places = np.repeat(np.arange(len(colatitude)), 16)
    entries = (weights * row_weights[..., None]).ravel(), (places, indices.ravel())
    return scipy.sparse.csr_array(entries, (len(colatitude), len(phi) * count))


def _cubic(nodes: Array, points: Array) -> tuple[Array, Array]:
    """The four nodes around each point, and their Lagrange weights."""
    indices = np.searchsorted(nodes, points)[..., None] + np.arange(-2, 2)
    near, weights = nodes[indices], np.ones(indices.shape)
    for shift in 1, 2, 3:
        other = np.roll(near, shift, axis=-1)
        weights *= (points[..., None] - other) / (near - other)
    return indices, weights
