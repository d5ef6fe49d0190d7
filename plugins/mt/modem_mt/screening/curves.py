"""A smooth curve through each row of a sounding, and the points that cannot support one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from modem_core.contracts import Array
from modem_core.numerics.smoothing import SmoothCurve, smooth_curve
from modem_mt.field.sounding import Sounding

SPIKE, LARGE_ERRORS, SCATTER, ALONE = (
    "a spike off the smooth curve",
    "the stated errors are about as large as the data",
    "the points scatter about any smooth curve",
    "too few good points amid noise",
)

# For the impedance these are shares of its row's size, and for the tipper plain numbers.
_TOLERANCE = (0.12, 0.12, 0.07)
_NOISIEST = (0.45, 0.45, 0.25)
_VARIATION = (0.4, 0.4, 0.2)

_LENGTH = 1.36
"""In decades: π in ln(period), which a relaxation 1 / (1 + iωτ) takes to change."""
WIDEST_GAP = 0.7
"""In decades: the curve is not trusted across a longer stretch of bad points."""
SAME_PERIOD = 5e-4


@dataclass(frozen=True, eq=False)
class RowCurve:
    """The two elements that belong to Ex, to Ey or to Bz, against x = log10(period)."""

    x: Array
    good: Array
    """For each measured period and column, whether the curve rests on it."""
    faults: dict[str, Array]
    """The other points, by cause."""
    rough: Array
    """The good points that scatter much, and by far more than their stated errors."""
    size: Callable[[Array], Array]
    """A smooth measure of the row's magnitude, by which it was divided for the fit."""
    curve: SmoothCurve

    def at(self, x: Array) -> tuple[Array, Array]:
        """Values and errors. Noise is seldom independent from period to period, so no error is less than
        that of the good points near by.
        """
        values, deviations = self.curve.at(x)
        distances = np.where(self.good, (x[:, None, None] - self.x[:, None]) ** 2, 1e6)
        nearness = np.exp(-(distances - distances.min(axis=1, keepdims=True)) / (2 * 0.1**2))
        weights = np.where(self.good, self.curve.noise, 1) ** -2.0
        noise = np.sqrt(nearness.sum(axis=1) / np.sum(nearness * weights, axis=1))
        size = self.size(x)[:, None]
        return size * values, size * np.maximum(noise, deviations)

    def unsupported(self, x: Array) -> dict[str, Array]:
        """By cause, the places that bad points leave beyond the good ones or in a wide gap between them."""
        found = {cause: np.zeros((len(x), 2), bool) for cause in self.faults}
        for column in range(2):
            walls = np.r_[-np.inf, self.x[self.good[:, column]], np.inf]
            after = np.searchsorted(walls, x)
            below, above = walls[after - 1], walls[after]
            lost = (np.minimum(x - below, above - x) > SAME_PERIOD) & (above - below > WIDEST_GAP)
            for index in np.flatnonzero(lost):
                within = (self.x > below[index]) & (self.x < above[index])
                counts = {cause: np.sum(mask[within, column]) for cause, mask in self.faults.items()}
                if any(counts.values()):
                    found[max(counts, key=lambda cause: counts[cause])][index, column] = True
        return found


def row_curve(sounding: Sounding, row: int, known: dict[str, Array]) -> RowCurve:
    """`known` are faults that were found already, as masks like the sounding's values."""
    x, good = np.log10(sounding.periods), sounding.present[:, row].copy()
    values, errors = np.where(good, sounding.values[:, row], np.nan), sounding.errors[:, row]
    faults: dict[str, Array] = {}

    def reject(cause: str, points: Array) -> None:
        faults[cause] = faults.get(cause, False) | points & good
        good[...] &= ~points

    for cause, mask in known.items():
        reject(cause, mask[..., row, :])
    own = np.fmax(*np.abs(values).T) if row < 2 else np.ones(len(x))
    reject(LARGE_ERRORS, errors > _NOISIEST[row] * own[:, None])

    size = _size(x, np.where(good.any(axis=1), own, np.nan)) if row < 2 else np.ones_like
    scale = size(x)[:, None]
    curve = smooth_curve(
        x,
        np.where(good, values / scale, np.nan),
        errors / scale,
        length=_LENGTH,
        variation=_VARIATION[row],
        tolerance=_TOLERANCE[row],
    )
    reject(SCATTER, np.any(curve.noise > _NOISIEST[row], axis=1, keepdims=True))
    reject(SPIKE, curve.spikes[:, None])
    for column in range(2):
        reject(
            ALONE,
            np.outer(_islands(x, good[:, column], sounding.present[:, row, column]), np.arange(2) == column),
        )
    rough = good & (curve.noise > np.maximum(_TOLERANCE[row], 3 * errors / scale))
    return RowCurve(x, good, faults, rough, size, curve)


def _size(x: Array, magnitudes: Array) -> Callable[[Array], Array]:
    """A local line through the logarithms of |Z| √T, after a running median has taken out lone wild ones."""
    held = magnitudes > 0
    if not held.any():
        return np.ones_like
    x, logs = x[held], np.log10(magnitudes[held]) + x[held] / 2
    medians = np.array([np.median(logs[max(at - 2, 0) : at + 3]) for at in range(len(x))])
    logs = np.where(np.abs(logs - medians) > 0.3 + np.gradient(x) / 2, medians, logs) if len(x) > 2 else logs
    width = max(0.5, np.diff(x).max(initial=0) / 2, np.ptp(x) / len(x))

    def size(at: Array) -> Array:
        offsets = x - np.clip(at, x[0] - 0.3, x[-1] + 0.3)[:, None]
        weights = np.exp(-0.5 * (offsets / width) ** 2)
        weights /= weights.sum(axis=1, keepdims=True)
        centre = np.sum(weights * offsets, axis=1)
        spread = offsets - centre[:, None]
        slope = (weights * spread) @ logs / (np.sum(weights * spread**2, axis=1) + 1e-3)
        return 10 ** (weights @ logs - slope * centre - at / 2)

    return size


def _islands(x: Array, good: Array, present: Array) -> Array:
    """Good points that agree by chance: those with mostly bad ones on each side that has any."""
    near = (np.abs(x[:, None] - x) < 0.6) & present
    before, after = near & (x < x[:, None]), near & (x > x[:, None])
    lacking = [side @ (1.0 * good) <= 0.4 * side.sum(axis=1) for side in (before, after)]
    return lacking[0] & lacking[1] & (near @ (1.0 * ~good) > 1)
