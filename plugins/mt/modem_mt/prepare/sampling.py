"""A sounding at the periods of the inversion, with error floors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from modem_core.contracts import Array
from modem_mt.field.sounding import Sounding, off_diagonal_sizes

_SAME_PERIOD = 1e-3  # in ln(period); files print frequencies to few digits
_WIDEST_GAP = np.log(10) * 0.75


def sampled(sounding: Sounding, periods: Array) -> Sounding:
    """Interpolate in log period, but never beyond a component's data, nor across a masked point or a wide gap.

    The axes must be the same at all periods. A point that a mask keeps out is masked for the same cause.
    """
    wanted, measured, present = np.log(periods), np.log(sounding.periods), sounding.present
    values, errors = np.full((len(periods), 3, 2), np.nan, complex), np.zeros((len(periods), 3, 2))
    masks = {cause: np.zeros(values.shape, bool) for cause in sounding.masks}
    for row, column in np.ndindex(3, 2):
        have = present[:, row, column]
        if not have.any():
            continue
        # Z √T is constant over a half-space, so it bends far less than Z.
        power = 0.5 if row < 2 else 0.0
        for target, source in ((values, sounding.values), (errors, sounding.errors)):
            flat = source[have, row, column] * sounding.periods[have] ** power
            target[:, row, column] = np.interp(wanted, measured[have], flat) / periods**power

        walls = np.r_[-np.inf, measured[have], np.inf]
        after = np.searchsorted(walls, wanted)
        below, above = walls[after - 1], walls[after]
        between = np.minimum(wanted - below, above - wanted) >= _SAME_PERIOD
        lost = between & (above - below >= _WIDEST_GAP)
        for cause, mask in sounding.masks.items():
            at = measured[mask[:, row, column]]
            across = between & (np.searchsorted(at, above) > np.searchsorted(at, below))
            masks[cause][:, row, column] = across & (wanted > measured[0] - _SAME_PERIOD)
            masks[cause][:, row, column] &= wanted < measured[-1] + _SAME_PERIOD
            lost |= across
        values[lost, row, column] = np.nan
    return replace(
        sounding, periods=periods, values=values, errors=errors, azimuths=sounding.azimuths[0], masks=masks
    )


def floored(
    sounding: Sounding, fraction: float, of: str, tipper: float, smooth: Array | None = None
) -> Sounding:
    """Raise errors to a fraction of each row's off-diagonal |Z| or of their geometric mean.

    `smooth` are sizes to take in place of the sounding's own, where they are not NaN.
    """
    size = off_diagonal_sizes(sounding)
    for known in () if smooth is None else (smooth[:, ::-1], smooth):
        size = np.where(np.isnan(known), size, known)
    if of == "mean":
        size = np.repeat(np.sqrt(size.prod(axis=1, keepdims=True)), 2, axis=1)
    floors = np.column_stack([fraction * size, np.full(len(size), tipper)])
    return replace(sounding, errors=np.fmax(sounding.errors, floors[:, :, None]))
