"""Geographic and geomagnetic coordinates. Angles are in radians unless they are said to be degrees."""

from __future__ import annotations

import numpy as np

from modem_core.contracts import Array


def local_axes(colatitude: Array, longitude: Array) -> Array:
    """The unit vectors north, east and down at some places: (…, which of the three, Cartesian component)."""
    theta, phi = np.broadcast_arrays(colatitude, longitude)
    north = [-np.cos(theta) * np.cos(phi), -np.cos(theta) * np.sin(phi), np.sin(theta)]
    east = [-np.sin(phi), np.cos(phi), np.zeros(phi.shape)]
    down = [-np.sin(theta) * np.cos(phi), -np.sin(theta) * np.sin(phi), -np.cos(theta)]
    return np.moveaxis(np.array([north, east, down]), (0, 1), (-2, -1))


def to_geomagnetic(pole: tuple[float, float]) -> Array:
    """The rotation from geographic axes, for the pole's latitude and longitude in degrees.

    Geomagnetic longitude 0 passes through the geographic south pole.
    """
    north, east, down = local_axes(np.radians(90 - pole[0]), np.radians(pole[1]))
    return np.array([-north, east, -down])


def turn(rotation: Array, colatitude: Array, longitude: Array) -> tuple[Array, Array, Array]:
    """Return the same places in another frame, and the matrices that take north, east and down there."""
    axes = local_axes(colatitude, longitude) @ rotation.T
    x, y, z = np.moveaxis(-axes[..., 2, :], -1, 0)
    theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x) % (2 * np.pi)
    return theta, phi, local_axes(theta, phi) @ axes.swapaxes(-1, -2)
