"""The solutions of a linearised problem for every trade-off at once, from a few combinations of the data.

With d̂ = J x − r, the next model minimises ‖d̂ − J x′‖² + λ ‖x′‖² (Egbert 2006, eq. 4).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy

from modem_core.contracts import Array


class Request(NamedTuple):
    """Which linearised problem is to be solved, and how far."""

    release: float
    """ρ: the data are d̂ = ρ J x − r, and x′ is counted from (1 − ρ) x."""
    goal: float
    """The family must be good down to the λ that gives this misfit…"""
    lowest: float
    """…or to this λ, whichever is larger."""


@dataclass(frozen=True)
class Family:
    """x′(λ), by the singular values of a projection of J."""

    basis: Array
    """Model vectors, one per row."""
    combinations: Array
    """Row i, times `basis`, is right singular vector i times its singular value."""
    squares: Array
    """The squared singular values."""
    data: Array
    """d̂ along the left singular vectors."""
    rest: float
    """The misfit that no λ changes."""

    def coefficients(self, trade_off: float) -> Array:
        return (self.data / (self.squares + trade_off)) @ self.combinations

    def x(self, trade_off: float) -> Array:
        return self.coefficients(trade_off) @ self.basis

    def misfit(self, trade_off: float) -> float:
        """‖r‖², if the problem were linear."""
        return self.rest + float(np.sum((self.data * trade_off / (self.squares + trade_off)) ** 2))

    def trade_off(self, misfit: float, lowest: float) -> float:
        """The λ that gives this misfit, or the nearest that is at least `lowest`."""
        highest = max(lowest, 1e4 * self.squares.max(initial=0))
        if self.misfit(lowest) >= misfit:
            return lowest
        if self.misfit(highest) <= misfit:
            return highest
        limits = np.log([lowest, highest]) + np.array([-1e-9, 1e-9])
        return float(np.exp(scipy.optimize.brentq(lambda at: self.misfit(np.exp(at)) - misfit, *limits)))


def orthonormal(vector: Array, basis: Array) -> tuple[Array, float]:
    """The direction and length of what `vector` adds to orthonormal rows. Zero if it adds nothing."""
    before = np.linalg.norm(vector)
    for _ in range(2):
        vector = vector - (basis @ vector) @ basis
    length = float(np.linalg.norm(vector))
    return (vector / length, length) if length > 1e-10 * before else (np.zeros_like(vector), 0.0)


def krylov_family(jacobian: Any, data: Array, request: Request, tolerance: float, steps: int) -> Family:
    """Bidiagonalise J from d̂ (Golub & Kahan), which tridiagonalises JJᵀ + λ for all λ together.

    It ends when x′ is within `tolerance` at the lowest λ that is requested.
    """
    steps = min(steps, *jacobian.shape)
    # Pages that are never written take no memory.
    left, right = np.zeros((steps + 1, len(data))), np.zeros((steps + 1, jacobian.shape[1]))
    bidiagonal = np.zeros((steps + 1, steps + 1))
    left[0], size = orthonormal(data, left[:0])
    k = 0
    while True:
        vector = jacobian.rmatvec(left[k]) - (bidiagonal[k, k - 1] * right[k - 1] if k else 0)
        right[k], bidiagonal[k, k] = orthonormal(vector, right[max(k - 1, 0) : k])
        exhausted = k == steps or not bidiagonal[k, k]
        if exhausted or (k and k % (2 + k // 16) == 0):
            u, singular, v = np.linalg.svd(bidiagonal[: k + 1, :k])
            family = Family(
                right[:k], singular[:, None] * v, singular**2, size * u[0, :k], (size * u[0, k]) ** 2
            )
            if exhausted:
                return family
            trade_off = family.trade_off(request.goal, request.lowest)
            y = family.coefficients(trade_off)
            gradient = bidiagonal[k, k] * bidiagonal[k, k - 1] * abs(y[-1])
            if gradient <= tolerance * trade_off * np.linalg.norm(y):
                return family
        left[k + 1], bidiagonal[k + 1, k] = orthonormal(jacobian.matvec(right[k]), left[: k + 1])
        k += 1
