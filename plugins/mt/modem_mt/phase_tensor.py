"""The MT phase tensor (Caldwell, Bibby & Brown 2004)."""

import numpy as np

from modem_core.contracts import Array


def phase_tensor(impedance: Array) -> Array:
    """Φ = (Re Z)⁻¹ Im Z for a stack of tensors; NaN where one is incomplete or singular."""
    (a, b), (c, d) = np.moveaxis(impedance.real, (-2, -1), (0, 1))
    adjugate = np.moveaxis(np.array([[d, -b], [-c, a]]), (0, 1), (-2, -1))
    determinant = np.where(a * d == b * c, np.nan, a * d - b * c)
    return adjugate @ impedance.imag / determinant[..., None, None]


def invariants(tensor: Array) -> tuple[Array, Array, Array, Array]:
    """Return the largest and smallest phase, the azimuth of the major axis, and the skew β, in degrees."""
    (xx, xy), (yx, yy) = np.moveaxis(tensor, (-2, -1), (0, 1))
    split, mean = ((xx - yy) + 1j * (xy + yx)) / 2, ((xx + yy) + 1j * (xy - yx)) / 2
    skew = np.angle(mean, deg=True) / 2
    major, minor = np.degrees(np.arctan([np.abs(mean) + np.abs(split), np.abs(mean) - np.abs(split)]))
    return major, minor, np.angle(split, deg=True) / 2 - skew, skew
