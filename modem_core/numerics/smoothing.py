"""A robust smooth curve through noisy data along one axis, and the spikes that lie off it.

The curve is the mean of a Gaussian process (Rasmussen & Williams 2006, ch. 2 and 5) with the covariance
1 / (1 + (d / length)²). Its spectrum falls exponentially, as that of a diffusive response does. Each point is
judged by how well all the others predict it, so sparse data, which predict little, are left as they are.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from modem_core.contracts import Array

__all__ = ["SmoothCurve", "smooth_curve"]

_SPIKE, _DOUBTFUL = 3.0, 2.0
"""In standard deviations, as the RMS over a point's columns and parts."""
_NEIGHBOURS = 3
"""On each side, for the local scatter."""
_ROUNDS, _SCATTER_ROUNDS = 8, 4
_AMPLITUDES = np.array([0.1, 0.3, 1.0, 3.0])
_NOISE_SCALES = np.array([0.001, 0.01, 0.03, 0.1, 0.2, 0.35, 0.6, 1.0])


@dataclass(frozen=True, eq=False)
class SmoothCurve:
    """What `smooth_curve` returns."""

    spikes: Array
    """For each point, whether it lies off the curve, which then ignores it."""
    noise: Array
    """Like the values: the stated errors, or the scatter of the points near by where that is larger."""
    _basis: _Basis
    _fit: _Fit
    _complex: bool

    def at(self, x: ArrayLike) -> tuple[Array, Array]:
        """Return the curve and its standard deviation, each with a row per place and the data's columns."""
        parts, variances = self._fit.at(self._basis.at(np.asarray(x, float)))
        values = parts[..., 0] + 1j * parts[..., 1] if self._complex else parts[..., 0]
        shape = (-1, *self.noise.shape[1:])
        return values.T.reshape(shape), np.sqrt(variances).T.reshape(shape)


def smooth_curve(
    x: ArrayLike, values: ArrayLike, errors: ArrayLike, *, length: float, variation: float, tolerance: float
) -> SmoothCurve:
    """Fit real or complex `values`, with a row for each of the rising `x` and NaN where there is no datum.

    Several columns, such as two components from one sensor, get a curve each and share their spikes.
    `errors` are of each part, and may be 0 if unknown. A true curve changes by about `variation` over a
    distance of `length`. No point within `tolerance` of the curve is a spike. Data without noise are
    interpolated, whatever errors they state.
    """
    x, values = np.asarray(x, float), np.asarray(values)
    if len(x) != len(values) or not len(x) or not np.all(np.diff(x) >= 0):
        raise ValueError("x must rise, and have one number for each row of the values")
    table = values.reshape(len(x), -1).T
    held = np.isfinite(table)
    stated = np.broadcast_to(errors, values.shape).reshape(len(x), -1).T
    stated = np.clip(np.nan_to_num(stated), tolerance / 1000, 1e3 * variation) ** 2
    parts = np.stack([table.real, table.imag] if np.iscomplexobj(table) else [table], axis=-1)
    parts = np.clip(np.where(held[..., None], parts, 0), -1e100, 1e100)

    basis = _Basis(x, length, variation)
    features = basis.at(x)
    spacing = _spacing(x, held)
    dense, sparse = spacing < 0.22 * length, spacing > 0.4 * length
    # To begin with, a point counts for little unless some pair of its neighbours points at it.
    noise, doubt, spikes = stated, _off_line(x, parts, held), np.zeros(len(x), bool)
    scattered = np.zeros(held.shape, bool)
    for turn in range(_ROUNDS):
        # While the scatter is being measured, the curve may bend as much as a true one could.
        early = turn < _SCATTER_ROUNDS
        amplitudes = _AMPLITUDES[(early or not dense[held].any()) <= _AMPLITUDES]
        fit = _Fit(features, parts, np.where(held, noise + doubt, np.inf), np.ones(1), amplitudes)
        squares, variances = fit.left_out()
        variances = np.where(sparse, np.maximum(variances, variation**2), variances)
        if early:
            misses = np.where(held & ~spikes & ~sparse, squares, np.nan)
            # The noise is as stated, unless points near by are missed by clearly more than it explains.
            scattered |= _windows(_running_median(misses - 2 * variances) > stated, False).any(axis=-1)
            scattered |= dense & (_running_median(misses - variances, 4 * _NEIGHBOURS) > stated)
            # A miss is shared between the noise and the curve. The median square is about half the mean.
            shares = 1.7 * misses * (noise + doubt) / (noise + doubt + variances)
            found = np.fmax(_running_median(shares), _running_median(shares, 2 * _NEIGHBOURS) / 2)
            noise = np.where(scattered, np.fmax(stated, found), stated)
        scores = _mean_of_columns(squares / (variances + noise), held)
        far = np.max(np.where(held, squares, 0), axis=0) * parts.shape[-1] > tolerance**2
        before, spikes = spikes, (scores > _SPIKE**2) & far & (held.any(axis=0).sum() > 3)
        if not early and np.array_equal(before, spikes):
            break
        doubt = np.where(spikes, 1e4, far & (scores > _DOUBTFUL**2)) * squares

    # A point with no near neighbours has nothing to be averaged with.
    exact = sparse | ~dense & (noise < tolerance**2)
    trusted = np.where(exact, (tolerance / 1000) ** 2, noise)
    fit = _Fit(features, parts, np.where(held & ~spikes, trusted, np.inf), _NOISE_SCALES, _AMPLITUDES)
    # A doubtful point may be right, so the curve heeds it, but its error owns up to the miss.
    doubt = ((scores > _DOUBTFUL**2) & far & ~spikes & ~sparse) * squares / 2
    noise = np.where(held, np.sqrt(noise + doubt), np.nan).T.reshape(values.shape)
    return SmoothCurve(spikes, noise, basis, fit, np.iscomplexobj(table))


class _Basis:
    """Functions whose sum, with unit Gaussian weights, has the covariance. The cost is then linear in the data."""

    def __init__(self, x: Array, length: float, variation: float) -> None:
        self.length, self.variation, self.middle = length, variation, (x[0] + x[-1]) / 2
        self.knots = np.arange(x[0] - length / 4, x[-1] + length / 2, length / 6)
        sizes, vectors = np.linalg.eigh(self._covariance(self.knots))
        self.mixing = vectors[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10])

    def _covariance(self, x: Array) -> Array:
        return 1 / (1 + ((x[:, None] - self.knots) / self.length) ** 2)

    def at(self, x: Array) -> Array:
        trend = np.column_stack([np.full(len(x), 3.0), (x - self.middle) / self.length])
        return self.variation * np.hstack([self._covariance(x) @ self.mixing, trend])


class _Fit:
    """Arrays run over columns, points, and real and imaginary parts. Infinite variances mark missing points.

    The amplitude of the curve, and a factor on the noise out of `scales`, are those of the greatest evidence.
    """

    def __init__(
        self, features: Array, parts: Array, variances: Array, scales: Array, amplitudes: Array
    ) -> None:
        self.weights, self.features = variances**-0.5, features
        middle = [
            np.median(each[own > 0], axis=0) if own.any() else 0 * each[0]
            for each, own in zip(parts, self.weights, strict=True)
        ]
        self.middle = np.array(middle)[:, None]
        self.parts = parts - self.middle
        whitened = self.weights[..., None] * self.parts
        self.left, singular, self.right = np.linalg.svd(
            self.weights[..., None] * features, full_matrices=False
        )
        projected = self.left.mT @ whitened
        powers, count = np.sum(projected**2, axis=-1), parts.shape[-1]
        rest = np.sum((whitened - self.left @ projected) ** 2)
        surplus = np.count_nonzero(self.weights) - singular.size

        spectra = np.add.outer(scales**2, np.multiply.outer(amplitudes**2, singular**2))
        costs = np.sum(powers / spectra + count * np.log(spectra), axis=(2, 3))
        costs += (rest / scales**2 + count * surplus * np.log(scales**2))[:, None]
        # The least noise that the data allow, so that what may be signal is kept.
        chosen = int(np.argmax(costs.min(axis=1) <= costs.min() + 4))
        self.scale, self.amplitude = scales[chosen], amplitudes[np.argmin(costs[chosen])]
        self.shares = (self.amplitude * singular) ** 2 / ((self.amplitude * singular) ** 2 + self.scale**2)
        gains = self.amplitude**2 * singular / ((self.amplitude * singular) ** 2 + self.scale**2)
        self.coefficients = self.right.mT @ (gains[..., None] * projected)

    def at(self, features: Array) -> tuple[Array, Array]:
        known = np.sum((features @ self.right.mT) ** 2 * self.shares[:, None], axis=-1)
        variances = self.amplitude**2 * np.maximum(np.sum(features**2, axis=-1) - known, 0)
        return features @ self.coefficients + self.middle, variances

    def left_out(self) -> tuple[Array, Array]:
        """The mean square by which the other points miss each one, and the variance of their prediction."""
        values, variances = self.at(self.features)
        free = np.maximum(1 - np.sum(self.left**2 * self.shares[:, None], axis=-1), 1e-12)
        return np.mean((self.parts + self.middle - values) ** 2, axis=-1) / free**2, variances / free


def _spacing(x: Array, held: Array) -> Array:
    """For each point, the distance to the nearest other of its column."""
    spacing = np.zeros(held.shape)
    for row, own in zip(spacing, held, strict=True):
        steps = np.diff(np.r_[-np.inf, x[own], np.inf])
        row[own] = np.minimum(steps[:-1], steps[1:])
    return spacing


def _off_line(x: Array, parts: Array, held: Array) -> Array:
    """The least mean square by which a line through two neighbours misses each point."""
    least, own = np.full(held.shape, np.inf), np.arange(len(x))
    for steps in combinations((-3, -2, -1, 1, 2, 3), 2):
        a, b = (np.clip(own + step, 0, len(x) - 1) for step in steps)
        valid = (a != own) & (b != own) & (x[a] != x[b])
        share = ((x - x[a]) / np.where(valid, x[b] - x[a], 1))[:, None]
        squares = np.mean((parts[:, a] * (1 - share) + parts[:, b] * share - parts) ** 2, axis=-1)
        least = np.minimum(least, np.where(valid & held[:, a] & held[:, b], squares, np.inf))
    return np.where(np.isfinite(least), least, 0)


def _windows(table: Array, beyond: float, reach: int = _NEIGHBOURS) -> Array:
    padded = np.pad(table, [(0, 0), (reach, reach)], constant_values=beyond)
    return np.lib.stride_tricks.sliding_window_view(padded, 2 * reach + 1, axis=1)


def _running_median(table: Array, reach: int = _NEIGHBOURS) -> Array:
    """Along rows, passing over NaN. Of two middle values the lesser is taken."""
    windows = np.sort(_windows(table, np.nan, reach))
    middle = np.maximum(np.sum(~np.isnan(windows), axis=-1, keepdims=True) - 1, 0) // 2
    return np.take_along_axis(windows, middle, axis=-1)[..., 0]


def _mean_of_columns(table: Array, held: Array) -> Array:
    return np.sum(np.where(held, table, 0), axis=0) / np.maximum(held.sum(axis=0), 1)
