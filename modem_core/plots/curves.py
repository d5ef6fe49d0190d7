"""Any survey's data as the curves that people read, from what its data types state about themselves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from modem_core.contracts import Array, Curve, DataAxis, DataFunctional, Fit, Survey
from modem_core.plots.style import length_unit

OFFSET, PERIOD = DataAxis("offset", "m", logarithmic=False), DataAxis("period", "s")
_NUMBER = DataAxis("transmitter", logarithmic=False)


class Series(NamedTuple):
    """One quantity of one component, for all stations, in order of station and then of `x`."""

    panel: str
    """The quantity with its unit. Series with the same one share a pair of axes."""
    name: str
    logarithmic: bool
    """Whether the values and errors are log10 of the quantity."""
    cyclic: bool
    least_span: float
    minor: bool
    entry: Array
    """Each datum's first entry in the survey."""
    station: Array
    x: Array
    observed: Array
    error: Array
    predicted: Array
    """NaN if there is no prediction."""


@dataclass(frozen=True)
class Curves:
    """The data that share an axis. A station is a receiver; against offset, a source if there are fewer of those."""

    names: list[str]
    stations: list[Any]
    rms: Array
    """Per station; NaN without a prediction or errors."""
    axis: DataAxis
    joined: bool
    """Whether neighbours along `x` are neighbours in truth, so that a line may join predictions."""
    series: list[Series]

    @property
    def panels(self) -> list[str]:
        return list(dict.fromkeys(each.panel for each in self.series))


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


def rms_by(fit: Fit, group: Array, count: int) -> Array:
    """The RMS misfit of each group of entries; NaN for one that has none."""
    survey = fit.observed
    if fit.predicted is None or not np.all(survey.errors > 0):
        return np.full(count, np.nan)
    squares = (survey.residuals(fit.predicted) / survey.errors) ** 2
    sizes = np.bincount(group, minlength=count)
    return np.sqrt(np.bincount(group, squares, count) / np.where(sizes, sizes, np.nan))


def curves(fit: Fit) -> list[Curves]:
    """One set for each axis that the survey's data types name; usually there is one."""
    axes = dict.fromkeys(axis_of(kind, fit.observed) for kind in fit.observed.data_types)
    return [_along(fit, axis) for axis in axes]


def _along(fit: Fit, axis: DataAxis) -> Curves:
    survey, by_offset = fit.observed, axis.name == OFFSET.name
    shown, periods = axis, np.zeros(len(survey))
    if by_offset:
        stations, station, x, joined = _by_offset(survey)
        unit, size = length_unit(np.abs(x).max())
        x, shown, periods = x / size, axis._replace(unit=unit), np.nan_to_num(survey.along("period"))
    else:
        stations, station, x, joined = (
            list(survey.receivers),
            survey.receiver,
            coordinates(survey, axis),
            True,
        )

    series = []
    for at, observed, predicted in _pairs(fit, axis):
        for period in np.unique(periods[at])[::-1]:
            own = np.flatnonzero(periods[at] == period)
            own = own[np.lexsort((x[at[own]], station[at[own]]))]
            entry = at[own]
            name = f"{observed.label.split('_')[0]}, {1 / period:.5g} Hz" if period else observed.label
            looks = observed.panel, name, observed.logarithmic, observed.unit == "°"
            numbers = (part[own] for part in _plotted(observed, predicted))
            span = 1.0 if observed.logarithmic else observed.least_span
            one = Series(*looks, span, observed.minor, entry, station[entry], x[entry], *numbers)
            joined &= by_offset or not np.any((np.diff(one.station) == 0) & (np.diff(one.x) == 0))
            series.append(_unwrapped(one) if one.cyclic and joined and by_offset else one)
    names = [getattr(each, "name", "") or f"Source {number}" for number, each in enumerate(stations, 1)]
    series.sort(key=lambda each: (each.minor, not each.logarithmic, not each.cyclic))
    return Curves(names, stations, rms_by(fit, station, len(names)), shown, joined, series)


def _pairs(fit: Fit, axis: DataAxis) -> Iterator[tuple[Array, Curve, Curve]]:
    """The entries of each component on an axis, with each of its curves as observed and as predicted."""
    survey = fit.observed
    # ModEM writes huge errors into predicted data.
    survey = survey.with_values(survey.values, np.where(survey.errors < 1e12, survey.errors, 0))
    expected = survey.with_values(survey.values * np.nan if fit.predicted is None else fit.predicted)
    for (kind, at, observed), (*_, predicted) in zip(
        survey.measurements(), expected.measurements(), strict=True
    ):
        if axis_of(kind, survey) == axis:
            with np.errstate(all="ignore"):
                pairs = zip(kind.curves(observed), kind.curves(predicted), strict=True)
            yield from ((at, *pair) for pair in pairs)


def _plotted(observed: Curve, predicted: Curve) -> tuple[Array, Array, Array]:
    """Values, errors and predictions in the coordinates of their panel."""
    values, errors, expected = observed.values, observed.errors, predicted.values
    if observed.logarithmic:
        values, expected = (np.where(each > 0, each, np.nan) for each in (values, expected))
        return np.log10(values), errors / values / np.log(10), np.log10(expected)
    if observed.unit == "°":
        return values, errors, values + (expected - values + 180) % 360 - 180
    return values, errors, expected


def _by_offset(survey: Survey) -> tuple[list[Any], Array, Array, bool]:
    """Offsets have a sign if every station's lie along one line."""

    def plane(things: Sequence[Any]) -> Array:
        return np.array([complex(each.x, each.y) for each in things])

    keys = [repr(vars(each) | {"period": 0}) for each in survey.transmitters]
    sources = dict(zip(keys, survey.transmitters, strict=True))
    offsets = plane(survey.receivers)[survey.receiver] - plane(survey.transmitters)[survey.transmitter]
    if len(sources) <= len(survey.receivers):
        numbers = {key: number for number, key in enumerate(sources)}
        stations, station = (
            list(sources.values()),
            np.array([numbers[key] for key in keys])[survey.transmitter],
        )
    else:
        stations, station, offsets = list(survey.receivers), survey.receiver, -offsets

    spread = np.zeros(len(stations), complex)
    np.add.at(spread, station, offsets**2)
    along = offsets * np.exp(-0.5j * np.angle(spread + 1e-6j * np.abs(spread)))[station]
    drops = np.array([each.z for each in survey.receivers])[survey.receiver]
    drops = drops - np.array([getattr(each, "z", 0.0) for each in survey.transmitters])[survey.transmitter]
    length = np.abs(along.real).max()
    in_line = bool(np.abs(along.imag).max() <= 0.05 * length and np.ptp(drops) < 0.3 * length)
    return stations, station, along.real if in_line else np.hypot(np.abs(offsets), drops), in_line


def _unwrapped(phases: Series) -> Series:
    """Let phases run on past ±180°, outwards from the source. Predictions lead, as they have no noise."""
    guide = np.where(np.isnan(phases.predicted), phases.observed, phases.predicted)
    sides, turns = 2 * phases.station + (phases.x > 0), np.zeros(len(guide))
    for side in np.unique(sides):
        own = np.flatnonzero(sides == side)
        own = own[np.argsort(np.abs(phases.x[own]))]
        turns[own] = np.unwrap(guide[own], period=360) - guide[own]
    return phases._replace(observed=phases.observed + turns, predicted=phases.predicted + turns)
