"""Whether magnitude and phase agree.

Any Earth's response is causal, so its real and imaginary parts determine each other. That also holds where a
3-D phase leaves its quadrant, which the usual test of phase against the slope of resistivity would reject.
Here Z / √(iω), or the tipper, is fitted as a sum of relaxations. With weights of one sign this would be
Parker's (1980) D+ model of a layered Earth; they may have either.
"""

import numpy as np

from modem_core.contracts import Array

_BEYOND = 3.0
"""Decades of relaxation times past each end of the band."""


def causal_misses(x: Array, values: Array, errors: Array, sizes: Array) -> Array:
    """How far each complex value lies from the nearest causal curve.

    `x` is log10(period), and `sizes` is a smooth measure of the values' magnitude.
    """
    times = np.arange(x[0] - _BEYOND, x[-1] + _BEYOND, 0.2)
    product = 1j * 10 ** (times - x[:, None])  # iωτ
    # Beyond the band, the size may go on growing as fast as the relaxations fade.
    reach = np.interp(times, x, sizes) * 10 ** (np.abs(times - np.clip(times, x[0], x[-1])) / 4)
    basis = 2 * reach * np.sqrt(product) / (1 + product)
    weights = 1 / errors
    for _ in range(4):
        scaled, data = weights[:, None] * basis, weights * values
        normal = (scaled.conj().T @ scaled).real + np.eye(len(times))
        misses = np.abs(basis @ np.linalg.solve(normal, (scaled.conj().T @ data).real) - values)
        weights = 1 / (errors * np.sqrt(np.maximum(misses / (2 * errors), 1)))  # Huber's
    return misses
