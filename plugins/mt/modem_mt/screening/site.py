"""One site's screened data at the periods of the inversion."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from modem_core.contracts import Array
from modem_mt.field.sounding import Sounding
from modem_mt.screening.causality import causal_misses
from modem_mt.screening.curves import SCATTER, SPIKE, RowCurve, row_curve

COUPLING = "the phase is out of its quadrant at the shortest periods only: coupling or source noise"
ERRATIC = "most of this curve is erratic"

_CAUSAL = (0.05, 0.05, 0.03)
"""How closely a causal curve is expected to fit: a share of the row of Z, or for the tipper a plain number."""
_BEYOND_DOUBT = 0.25


@dataclass(frozen=True, eq=False)
class Screened:
    """Masks and arrays are like the values of `sounding`, unless they say otherwise."""

    sounding: Sounding
    """The fitted curves where they have support, and elsewhere the measured values. It has no floors yet."""
    sizes: Array
    """For each period, the smooth |Z| of both rows, of which floors are a share."""
    drops: dict[str, Array]
    misses: Array
    """How far the data lie from a causal curve, where that is well beyond their errors; otherwise 0."""
    gross: Array
    """Where that is too far for any use."""
    ignored: dict[str, Array]
    """By cause, the points at the measured periods that the curves do not rest on."""


def screened(measured: Sounding, plain: Sounding, faults: dict[str, Array]) -> Screened:
    """Fit `measured`, whose axes are the same throughout. `plain` is its interpolation to the wanted periods."""
    x, values, errors = np.log10(plain.periods), plain.values.copy(), plain.errors.copy()
    sizes, misses = np.full((len(x), 2), np.nan), np.zeros(values.shape)
    gross = np.zeros(values.shape, bool)
    drops: dict[str, Array] = {}
    ignored: dict[str, Array] = {}

    def add(masks: dict[str, Array], length: int, row: int, found: dict[str, Array]) -> None:
        for cause, mask in found.items():
            if mask.any():
                masks.setdefault(cause, np.zeros((length, 3, 2), bool))[:, row] = mask

    for row in np.flatnonzero(measured.present.any(axis=(0, 2))).tolist():
        curve = row_curve(measured, row, faults)
        lost = {cause: mask & plain.present[:, row] for cause, mask in curve.unsupported(x).items()}
        fitted = plain.present[:, row] & ~np.any([*lost.values()], axis=0)
        smooth, deviations = curve.at(x)
        misses[:, row] = fitted * _misses(curve, row, x)
        if row < 2:
            # Where the diagonal is the larger by far, the off-diagonal may pass through zero.
            own = np.where(fitted, np.abs(smooth), 0)
            least = np.maximum(own[:, row] / 2, curve.size(x) / 3)
            sizes[:, row] = np.where(curve.good[:, 1 - row].any(), np.maximum(own[:, 1 - row], least), np.nan)
            # A phase that leaves its quadrant as the period grows marks a 3-D Earth. Such a curve stays.
            late = fitted[:, 1 - row] & (x >= np.median(x))
            if not np.any(_outside(curve, row, x) & late):
                beyond = misses[:, row] > _BEYOND_DOUBT * curve.size(x)[:, None]
                gross[:, row] = beyond | beyond[:, [1 - row]]
            lost[COUPLING] = fitted & _coupled(curve, row, x)[:, None]
            fitted &= ~lost[COUPLING]
        # What is left of a row that is mostly erratic is right only by chance.
        erratic = np.any([curve.faults[SPIKE], curve.faults[SCATTER], curve.rough], axis=0).any(axis=1)
        judged = erratic | curve.good.any(axis=1)
        if erratic.sum() > max(0.5 * judged.sum(), 4):
            lost[ERRATIC], fitted = fitted, np.zeros_like(fitted)
        values[:, row] = np.where(fitted, smooth, values[:, row])
        # Where the file states no error and the points do not scatter, none is known.
        known = (errors[:, row] > 0) | (deviations > 0.01 * curve.size(x)[:, None])
        errors[:, row] = np.where(fitted & known, deviations, errors[:, row])
        add(drops, len(x), row, lost)
        add(ignored, len(measured.periods), row, curve.faults)
    return Screened(replace(plain, values=values, errors=errors), sizes, drops, misses, gross, ignored)


def _coupled(curve: RowCurve, row: int, wanted: Array) -> Array:
    """Contact resistance bends the first periods. A 3-D phase leaves its quadrant as the period grows."""
    x = curve.x[curve.good[:, 1 - row]]
    if len(x) < 5 or x[0] > -1:
        return np.zeros(len(wanted), bool)

    first = x[np.argmin(_outside(curve, row, x))]
    return (wanted < first) & _outside(curve, row, wanted) & (first < x[0] + 1)


def _outside(curve: RowCurve, row: int, x: Array) -> Array:
    """Where the phase of the off-diagonal element is out of its quadrant."""
    return np.abs(np.angle(curve.at(x)[0][:, 1 - row] * (1 - 2 * row) * (1 - 1j), deg=True)) > 46


def _misses(curve: RowCurve, row: int, wanted: Array) -> Array:
    found = np.zeros((len(wanted), 2))
    for column in range(2):
        x = curve.x[curve.good[:, column]]
        if len(x) < 5:
            continue
        values, errors = (each[:, column] for each in curve.at(x))
        size = curve.size(x)
        errors = np.maximum(errors, _CAUSAL[row] * size)
        root = np.sqrt(1j / 10**x) if row < 2 else np.ones(len(x))  # √(iω), but for a factor
        scale = np.abs(root)
        misses = scale * causal_misses(x, values / root, errors / scale, size / scale)
        excess = np.interp(wanted, x, misses / errors) > 2
        found[:, column] = excess * np.interp(wanted, x, misses / size) * curve.size(wanted)
    return found
