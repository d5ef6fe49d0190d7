"""Plane waves in a layered Earth."""

import numpy as np

from modem_core.contracts import Array
from modem_core.numerics import MU_0

__all__ = ["column_field", "layered_impedance", "skin_depth"]


def skin_depth(conductivity: Array | float, period: Array | float) -> Array:
    """In metres, from S/m and seconds."""
    return np.sqrt(period / (np.pi * MU_0 * conductivity))


def layered_impedance(conductivities: Array, thicknesses: Array, period: float) -> complex:
    """The exact Zxy = Ex/By at the surface, in (V/m)/T. The last layer goes on for ever."""
    i_omega = 2j * np.pi / period
    wavenumbers = np.sqrt(i_omega * MU_0 * np.asarray(conductivities))
    impedance = i_omega / wavenumbers[-1]
    for k, thickness in zip(wavenumbers[-2::-1], thicknesses[: len(wavenumbers) - 1][::-1], strict=True):
        own, damping = i_omega / k, np.tanh(k * thickness)
        impedance = own * (impedance + own * damping) / (own + impedance * damping)
    return complex(impedance)


def column_field(thicknesses: Array, mass: Array) -> Array:
    """E at the nodes of finite-volume columns, with 1 at the top and 0 at the bottom.

    `mass` is iωμ₀ times the conductance (S) around each node, with depth as its last axis.
    """
    ratios = np.zeros(mass.shape, complex)  # E at each node over E at the node above
    ratios[..., 0] = 1
    for node in range(len(thicknesses) - 1, 0, -1):
        below = (1 - ratios[..., node + 1]) / thicknesses[node]
        ratios[..., node] = 1 / (1 + thicknesses[node - 1] * (mass[..., node] + below))
    return np.cumprod(ratios, axis=-1)
