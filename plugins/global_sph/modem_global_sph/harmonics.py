"""Spherical harmonics: Schmidt semi-normalised, without the Condon-Shortley sign. Angles are in radians."""

from __future__ import annotations

import numpy as np
import scipy

from modem_core.contracts import Array
from modem_global_sph.grid import SphericalGrid


def legendre(degree: int, order: int, colatitude: Array) -> Array:
    """Return P_l^|m|(cos θ) and its derivative by θ, stacked."""
    m = abs(order)
    scale = (-1) ** m * np.sqrt(4 * np.pi * (2 if m else 1) / (2 * degree + 1))
    return scale * scipy.special.sph_legendre_p(degree, m, colatitude, diff_n=1)


def terms(degree: int) -> list[tuple[int, int]]:
    """(l, m) up to a degree, in the order of parameter files: m = 0, 1, −1, 2, −2, …"""
    return [(n, (k + 1) // 2 * (1 if k % 2 else -1)) for n in range(degree + 1) for k in range(2 * n + 1)]


def basis(grid: SphericalGrid, degree: int) -> Array:
    """The real harmonics at the cell centres, (cells of a layer, terms): cos mφ for m ≥ 0, else sin |m|φ."""
    phi, theta = grid.centres
    maps = [
        legendre(n, m, theta)[0] * (np.sin(-m * phi) if m < 0 else np.cos(m * phi)) for n, m in terms(degree)
    ]
    return np.reshape(maps, (len(maps), -1)).T


def highest_degree(grid: SphericalGrid) -> int:
    """The highest degree whose terms the cells can tell apart."""
    return min((grid.shape[0] - 1) // 2, grid.shape[1] - 1)


def fit(grid: SphericalGrid, functions: Array, values: Array) -> Array:
    """The coefficients of some columns of `basis` that fit the flattened map of a layer best, by area."""
    weighted = functions.T * grid.areas.ravel()
    return np.linalg.solve(weighted @ functions, weighted @ values)


def degree_of(coefficients: Array) -> int:
    """The degree of an array with one row for each of the `terms`."""
    return round(len(coefficients) ** 0.5) - 1
