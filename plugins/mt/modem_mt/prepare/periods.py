"""Choosing the periods to invert."""

from collections.abc import Sequence

import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_mt.field.sounding import Sounding
from modem_mt.prepare.settings import Choices

_PER_DECADE = {"mt3d": 2.5, "mt2d": 5.0}


def choose_periods(soundings: Sequence[Sounding], settings: Choices) -> Array:
    """Space periods evenly in the logarithm over the band that a quarter of the sites reach.

    Each then moves to a period near by at which most sites were measured, if there is one. Periods
    that were already chosen for an inversion are kept.
    """
    if settings.periods:
        return np.unique(settings.periods)
    measured = [each.periods[each.present.any(axis=(1, 2))] for each in soundings]
    if all(each.selected for each in soundings) and not settings.per_decade:
        own = np.unique(np.concatenate(measured))
        own = own[(own > 0.9999 * (settings.shortest or 0)) & (own < 1.0001 * (settings.longest or np.inf))]
        if own.size:
            return own
    starts, ends = np.sort([each[0] for each in measured]), np.sort([each[-1] for each in measured])
    quarter = (len(measured) - 1) // 4
    shortest = max(settings.shortest, starts[0]) if settings.shortest else starts[quarter]
    longest = min(settings.longest, ends[-1]) if settings.longest else ends[-1 - quarter]
    if shortest > longest:
        span = f"{starts[0]:.4g} to {ends[-1]:.4g} s"
        raise InputError(
            f"no period lies between the shortest and the longest asked for; the data span {span}"
        )

    per_decade = settings.per_decade or _PER_DECADE[settings.method]
    count = round(np.log10(longest / shortest) * per_decade) + 1
    periods = np.geomspace(shortest, longest, count)

    candidates, votes = np.unique(_rounded(np.concatenate(measured)), return_counts=True)
    within = (candidates > 0.9999 * shortest) & (candidates < 1.0001 * longest)
    common = candidates[within & (votes > len(measured) / 2)]
    if common.size:
        nearest = common[np.abs(np.log(periods[:, None] / common)).argmin(axis=1)]
        periods = np.where(np.abs(np.log10(nearest / periods)) < 0.35 / per_decade, nearest, periods)
    return np.unique(_rounded(periods))


def _rounded(periods: Array) -> Array:
    return np.array([float(f"{period:.5g}") for period in periods])
