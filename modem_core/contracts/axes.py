"""What tells a survey's data apart, besides site and component: the band and the source."""

from __future__ import annotations

from collections import Counter

import numpy as np

from modem_core.contracts.curves import DataAxis
from modem_core.contracts.survey import DataFunctional, Survey
from modem_core.jet import Array

OFFSET, PERIOD = DataAxis("offset", "m", logarithmic=False), DataAxis("period", "s")
_NUMBER = DataAxis("transmitter", logarithmic=False)


def axis_of(kind: DataFunctional, survey: Survey) -> DataAxis:
    if kind.axis:
        return kind.axis
    if all(hasattr(each, "x") and hasattr(each, "y") for each in survey.transmitters):
        return OFFSET
    return PERIOD if all(hasattr(each, "period") for each in survey.transmitters) else _NUMBER


def coordinates(survey: Survey, axis: DataAxis) -> Array:
    """For each entry, where it lies along an axis other than the offset."""
    return survey.transmitter + 1.0 if axis is _NUMBER else survey.along(axis.name)


def band_axis(survey: Survey) -> DataAxis:
    """What tells a receiver's data apart, place aside: the period, the time, or the transmitter's number."""
    for axis in [*(axis_of(kind, survey) for kind in survey.data_types), PERIOD]:
        if axis.name != OFFSET.name and np.isfinite(coordinates(survey, axis)).all():
            return axis
    return _NUMBER


def source_names(survey: Survey) -> list[str]:
    """For each transmitter, a name that no other has in its band; all empty if the band alone tells them apart.

    It is the transmitter's `name`. Those without one are `Source 1`, …, and namesakes are `tow #1`, ….
    """
    band = band_axis(survey).name
    names = [getattr(each, "name", "") for each in survey.transmitters]
    places = [getattr(each, band, None) for each in survey.transmitters]
    keys = [repr(vars(each) | {band: 0}) for each in survey.transmitters]
    if not any(names) and (band == _NUMBER.name or len(set(places)) == len(places)):
        return names
    shared = {name for (name, _), count in Counter(zip(names, places, strict=True)).items() if count > 1}
    namesakes: dict[str, dict[str, int]] = {}
    labels = []
    for name, key in zip(names, keys, strict=True):
        own = namesakes.setdefault(name, {})
        number = own.setdefault(key, len(own) + 1)
        labels.append(f"Source {number}" if not name else f"{name} #{number}" if name in shared else name)
    return labels
