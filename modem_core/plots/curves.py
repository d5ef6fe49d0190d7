"""Any survey's data as the curves that people read, from what its data types state about themselves.

Impedances become apparent resistivity and phase, fields amplitude and phase, and the rest real and imaginary
parts. They run against period, or against offset if the transmitters have a position.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from modem_core.contracts import Array, DataFunctional, Fit, Survey
from modem_core.numerics import MU_0
from modem_core.plots.view import length_unit

APPARENT, PHASE = "Apparent resistivity (Ωm)", "Phase (°)"
IMPEDANCE_UNIT = "[V/m]/[T]"

_FIELD_UNITS = {"[V/m]": "V/m", "[T]": "T"}
_LEADING = ("Apparent", "Amplitude", "Phase (", "Phase,", "Resistivity")
_THIRD_QUADRANT = ("ZYX", "PHSYX", "TM")


class Series(NamedTuple):
    """One quantity of one component, for all stations, in order of station and then of `x`."""

    panel: str
    """The quantity with its unit. Series with the same one share a pair of axes."""
    name: str
    logarithmic: bool
    """Whether the values and errors are log10 of the quantity."""
    station: Array
    x: Array
    observed: Array
    error: Array
    predicted: Array
    """NaN if there is no prediction."""


@dataclass(frozen=True)
class Curves:
    """A station is a receiver, or a source if a survey has fewer of those."""

    names: list[str]
    stations: list[Any]
    rms: Array
    """Per station; NaN without a prediction or errors."""
    x_label: str
    by_period: bool
    joined: bool
    """Whether neighbours along `x` are neighbours in truth, so that a line may join predictions."""
    series: list[Series]

    @property
    def panels(self) -> list[str]:
        return list(dict.fromkeys(each.panel for each in self.series))


def has_sources(survey: Survey) -> bool:
    return all(hasattr(each, "x") and hasattr(each, "y") for each in survey.transmitters)


def periods_of(survey: Survey) -> Array:
    """For each entry."""
    return np.array([each.period for each in survey.transmitters])[survey.transmitter]


def rms_by(fit: Fit, group: Array, count: int) -> Array:
    """The RMS misfit of each group of entries; NaN for one that has none."""
    survey = fit.observed
    if fit.predicted is None or not np.all(survey.errors > 0):
        return np.full(count, np.nan)
    squares = (survey.residuals(fit.predicted) / survey.errors) ** 2
    sizes = np.bincount(group, minlength=count)
    return np.sqrt(np.bincount(group, squares, count) / np.where(sizes, sizes, np.nan))


def curves(fit: Fit) -> Curves:
    survey, periods = fit.observed, periods_of(fit.observed)
    by_period = not has_sources(survey)
    stations, station = list(survey.receivers), survey.receiver
    if by_period:
        x, x_label = periods, "Period (s)"
        joined = len({each.period for each in survey.transmitters}) == len(survey.transmitters)
    else:
        stations, station, x, joined = _by_offset(survey)
        unit, size = length_unit(np.abs(x).max())
        x, x_label = x / size, f"Offset ({unit})"

    series = []
    for kind, component, at in components(survey):
        for period in [None] if by_period else np.unique(periods[at])[::-1]:
            own = at if period is None else at[periods[at] == period]
            own = own[np.lexsort((x[own], station[own]))]
            observed, predicted = values_at(fit, kind, own)
            for panel, name, log, *numbers in _shown(
                kind, component, periods[own], observed, survey.errors[own], predicted
            ):
                name = name if period is None else f"{name.split('_')[0]}, {1 / period:.5g} Hz"
                one = Series(panel, name, log, station[own], x[own], *numbers)
                series.append(_unwrapped(one) if panel == PHASE and joined and not by_period else one)
    names = [getattr(each, "name", "") or f"Source {number}" for number, each in enumerate(stations, 1)]
    series.sort(
        key=lambda each: ("diagonal" in each.panel, not each.panel.startswith(_LEADING), not each.logarithmic)
    )
    return Curves(names, stations, rms_by(fit, station, len(names)), x_label, by_period, joined, series)


def components(survey: Survey) -> Iterator[tuple[DataFunctional, str, Array]]:
    """Yield each component that has data, with the first entry of each of its data."""
    for index, kind in enumerate(survey.data_types):
        of_kind = (survey.data_type == index) & ~survey.imaginary
        for number, name in enumerate(kind.components):
            if (at := np.flatnonzero(of_kind & (survey.component == number))).size:
                yield kind, name, at


def values_at(fit: Fit, kind: DataFunctional, at: Array) -> tuple[Array, Array]:
    """Observed and predicted data, complex if their type is."""
    both = np.array(
        [fit.observed.values, fit.observed.values * np.nan if fit.predicted is None else fit.predicted]
    )
    observed, predicted = both[:, at] + 1j * both[:, at + 1] if kind.is_complex else both[:, at]
    return observed, predicted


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


def _shown(
    kind: DataFunctional, name: str, periods: Array, observed: Array, error: Array, predicted: Array
) -> Iterator[tuple[str, str, bool, Array, Array, Array]]:
    """Yield panel, name, whether logarithmic, and the observed values, errors and predicted values."""
    error = np.where(error < 1e12, error, 0)  # ModEM writes huge errors into predicted data.
    diagonal = ", diagonal" if name[-2:] in ("XX", "YY") else ""
    turn = 180 * (name in _THIRD_QUADRANT)

    def log(values: Array) -> Array:
        return np.log10(np.where(values > 0, values, np.nan))

    def phase(radians: Array, error: Array, predicted: Array) -> tuple[str, str, bool, Array, Array, Array]:
        shown = (np.degrees(radians) + turn + 180) % 360 - 180
        near = shown + (np.degrees(predicted - radians) + 180) % 360 - 180
        label = f"{name} + 180°" if turn else name
        return f"Phase{diagonal} (°)", label, False, shown, np.minimum(np.degrees(error), 180), near

    if kind.is_complex and kind.unit in (IMPEDANCE_UNIT, *_FIELD_UNITS):
        size, expected = np.abs(observed), np.abs(predicted)
        relative = error / np.where(size > 0, size, np.nan)
        if kind.unit == IMPEDANCE_UNIT:
            scale = MU_0 * periods / (2 * np.pi)
            panel = "Resistivity, diagonal (Ωm)" if diagonal else APPARENT
            yield panel, name, True, log(scale * size**2), 2 * relative / np.log(10), log(scale * expected**2)
        else:
            yield (
                f"Amplitude ({_FIELD_UNITS[kind.unit]})",
                name,
                True,
                log(size),
                relative / np.log(10),
                log(expected),
            )
        yield phase(np.angle(observed), relative, np.angle(predicted))
    elif kind.is_complex:
        unit, one = {"[]": ("", 1), "[m]": (" (km)", 1000)}.get(kind.unit, (f" ({kind.unit.strip('[]')})", 1))
        title = "Tipper" if name.upper() in ("TX", "TY") else kind.name.replace("_", " ")
        for part, take in (("real", np.real), ("imaginary", np.imag)):
            yield (
                f"{title}, {part}{unit}",
                name,
                False,
                take(observed) / one,
                error / one,
                take(predicted) / one,
            )
    elif name in kind.angles:
        yield phase(observed, error, predicted)
    elif name in kind.logarithms:
        amplitude = {"E": "Amplitude (V/m)", "B": "Amplitude (T)"}.get(name[0], name)
        yield (
            APPARENT if name.upper().startswith("RHO") else amplitude,
            name,
            True,
            observed,
            error,
            predicted,
        )
    elif name.upper().startswith("RHO"):
        yield APPARENT, name, True, log(observed), error / np.abs(observed) / np.log(10), log(predicted)
    else:
        unit = "" if kind.unit == "[]" else f" ({kind.unit.strip('[]')})"
        yield kind.name.replace("_", " ") + unit, name, False, observed, error, predicted
