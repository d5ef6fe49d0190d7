"""Any survey's data as the curves that people read, from what its data types state about themselves."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from modem_core.contracts import Array, Curve, DataAxis, Fit, Rule, Survey
from modem_core.contracts.axes import OFFSET, axis_of, coordinates
from modem_core.plots.style import length_unit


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
    """Each datum's first entry in `Curves.survey`."""
    station: Array
    x: Array
    dropped_by: Array
    """The index of the rule that drops the datum, or -1."""
    observed: Array
    error: Array
    predicted: Array
    """NaN if there is no prediction."""

    def at(self, station: int) -> Series:
        own = slice(*np.searchsorted(self.station, [station, station + 1]))
        arrays: dict[str, Any] = {key: part[own] for key, part in self._asdict().items() if np.ndim(part)}
        return self._replace(**arrays)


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
    survey: Survey
    """With the data that edits drop."""
    rules: Sequence[Rule]

    @property
    def panels(self) -> list[str]:
        return list(dict.fromkeys(each.panel for each in self.series))

    def reasons(self, station: int) -> list[str]:
        """Why a station's data were dropped, the commonest cause first."""
        dropping = np.concatenate([each.at(station).dropped_by for each in self.series])
        counts = Counter(self.rules[index].reason for index in dropping[dropping >= 0])
        return [reason for reason, _ in counts.most_common() if reason]

    def limits(self, panel: str, station: int) -> tuple[float, float]:
        """The range that shows a station's curves, which no wild point or huge error stretches; NaN if empty."""
        series = [each.at(station) for each in self.series if each.panel == panel]
        least = series[0].least_span
        kept = [each.observed[each.dropped_by < 0] for each in series]
        predicted = np.concatenate([each.predicted for each in series])
        observed = np.concatenate([each.observed for each in series])
        guide = np.concatenate([*kept, predicted])
        low, high = fences(guide if np.isfinite(guide).any() else observed, least)
        # A component that lies apart as a whole, as under static shift, is no wild point.
        own = [
            each[(each >= a) & (each <= b)]
            for each in kept
            for a, b in [fences(each, least)]
            if len(each) > 3
        ]
        seen = np.concatenate([observed[(observed >= low) & (observed <= high)], predicted, *own])
        seen = seen[np.isfinite(seen)]
        if not seen.size:
            return np.nan, np.nan
        middle, half = (
            (seen.min() + seen.max()) / 2,
            max(0.58 * np.ptp(seen), least / 2) or abs(seen[0]) or 1.0,
        )
        return float(middle - half), float(middle + half)


def fences(values: Array, least_span: float = 0.0) -> tuple[float, float]:
    """Beyond these a value is wild: further from the middle 80 % of them than 1.5 times their span."""
    ordered = np.sort(values[np.isfinite(values)])
    if len(ordered) < 4:
        return -np.inf, np.inf
    trimmed = max(len(ordered) // 10, 1)
    low, high = ordered[trimmed], ordered[-1 - trimmed]
    margin = 1.5 * max(high - low, least_span) or np.inf
    return low - margin, high + margin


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
    survey = fit.edits.data if fit.edits else fit.observed
    dropped_by = fit.edits.dropped_by if fit.edits else np.full(len(survey), -1)
    axes = dict.fromkeys(axis_of(kind, survey) for kind in survey.data_types)
    return [_along(fit, survey, dropped_by, axis) for axis in axes]


def _along(fit: Fit, survey: Survey, dropped_by: Array, axis: DataAxis) -> Curves:
    by_offset, kept = axis.name == OFFSET.name, dropped_by < 0
    expected = np.full(len(survey), np.nan)
    expected[kept] = np.nan if fit.predicted is None else fit.predicted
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
    for at, observed, predicted in _pairs(survey, expected, axis):
        for period in np.unique(periods[at])[::-1]:
            own = np.flatnonzero(periods[at] == period)
            own = own[np.lexsort((x[at[own]], station[at[own]]))]
            entry = at[own]
            name = f"{observed.label.split('_')[0]}, {1 / period:.5g} Hz" if period else observed.label
            looks = observed.panel, name, observed.logarithmic, observed.unit == "°"
            numbers = (part[own] for part in _plotted(observed, predicted))
            span = 1.0 if observed.logarithmic else observed.least_span
            one = Series(
                *looks, span, observed.minor, entry, station[entry], x[entry], dropped_by[entry], *numbers
            )
            joined &= by_offset or not np.any((np.diff(one.station) == 0) & (np.diff(one.x) == 0))
            series.append(_unwrapped(one) if one.cyclic and joined and by_offset else one)
    names = [getattr(each, "name", "") or f"Source {number}" for number, each in enumerate(stations, 1)]
    series.sort(key=lambda each: (each.minor, not each.logarithmic, not each.cyclic))
    return Curves(
        names,
        stations,
        rms_by(fit, station[kept], len(names)),
        shown,
        joined,
        series,
        survey,
        fit.edits.rules if fit.edits else (),
    )


def _pairs(survey: Survey, predictions: Array, axis: DataAxis) -> Iterator[tuple[Array, Curve, Curve]]:
    """The entries of each component on an axis, with each of its curves as observed and as predicted."""
    # ModEM writes huge errors into predicted data.
    survey = survey.with_values(survey.values, np.where(survey.errors < 1e12, survey.errors, 0))
    expected = survey.with_values(predictions)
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
        sound = own[phases.dropped_by[own] < 0] if np.any(phases.dropped_by[own] < 0) else own
        course = np.interp(
            np.abs(phases.x[own]), np.abs(phases.x[sound]), np.unwrap(guide[sound], period=360)
        )
        turns[own] = 360 * np.round((course - guide[own]) / 360)
        turns[sound] = np.unwrap(guide[sound], period=360) - guide[sound]
    return phases._replace(observed=phases.observed + turns, predicted=phases.predicted + turns)
