"""Observed and predicted data as curves, station by station."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from textwrap import wrap
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

from modem_core.contracts import Array, DataAxis, Plot, Scene
from modem_core.contracts.axes import OFFSET, axis_of
from modem_core.errors import InputError
from modem_core.plots import style
from modem_core.plots.curves import Curves, Series, curves
from modem_core.registry import suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BEYOND: dict[str, Any] = {"linestyle": "none", "markersize": 3.5}
_DROPPED: dict[str, Any] = _BEYOND | {"alpha": 0.5, "markerfacecolor": "none"}


class CurvePlot(Plot):
    by_offset: ClassVar[bool]
    per_page: ClassVar[int]

    sites: list[str] = Field(
        [], description="names of sites or sources, or ['all']; by default a few, from best to worst fit"
    )
    diagonals: bool = Field(
        False, description="whether to show minor curves too, such as diagonal impedances"
    )

    def applies(self, scene: Scene) -> bool:
        return any(
            self._shows(axis_of(kind, fit.observed)) for fit in scene.fits for kind in fit.observed.data_types
        )

    def _shows(self, axis: DataAxis) -> bool:
        return (axis.name == OFFSET.name) == self.by_offset

    def draw(self, scene: Scene) -> Iterator[tuple[str, Figure]]:
        surveys = {}
        for label, fit in scene.labelled_fits():
            shown = [each for each in curves(fit) if self._shows(each.axis)]
            for each in shown:
                surveys["-".join(filter(None, (label, each.axis.name * (len(shown) > 1))))] = each
        known = [name for each in surveys.values() for name in each.names]
        for name in self.sites:
            if name not in ("all", *known):
                raise InputError(f"there is no site or source '{name}'{suggest(name, known)}")
        for label, each in surveys.items():
            for page, stations in style.pages(self._chosen(each), self.per_page):
                yield "-".join(filter(None, (label, page))), self._page(each, stations)

    def _chosen(self, shown: Curves) -> list[int]:
        if self.sites:
            return [index for index, name in enumerate(shown.names) if {name, "all"} & set(self.sites)]
        count = int(np.isfinite(shown.rms).sum()) or len(
            shown.names
        )  # Sites that were dropped whole come last.
        ranks = np.unique(np.linspace(0, count - 1, 2 * self.per_page).round().astype(int))
        return np.argsort(shown.rms, kind="stable")[ranks].tolist()

    def _page(self, shown: Curves, stations: Sequence[int]) -> Figure:
        from matplotlib.figure import Figure

        rows = list(dict.fromkeys(each.panel for each in shown.series if self.diagonals or not each.minor))
        rows = rows or shown.panels
        heights = [1.8 if index == 0 else 1.5 if self.by_offset else 1.15 for index in range(len(rows))]
        width = max(6.6 / self.per_page * len(stations), 3.0)
        figure = Figure((width + 0.6, sum(heights) + 0.6), layout="constrained")
        table = figure.subplots(len(rows), len(stations), sharex=True, squeeze=False, height_ratios=heights)
        for row, panel in zip(table, rows, strict=True):
            _draw_row(row, shown, panel, stations)
        for column, station in zip(table.T, stations, strict=True):
            rms = f"\nRMS {shown.rms[station]:.2f}" if np.isfinite(shown.rms[station]) else ""
            column[0].set_title(shown.names[station] + rms, parse_math=False)
            column[-1].set(xlabel=shown.axis.label, xscale="log" if shown.axis.logarithmic else "linear")
            if reasons := shown.reasons(station)[:3]:
                letters = round(115 / self.per_page)
                lines = [
                    line
                    for each in reasons
                    for line in wrap(
                        f"× {each}", letters, max_lines=3, placeholder=" …", subsequent_indent="   "
                    )
                ]
                below = {"xycoords": (column[-1], column[-1].xaxis.label), "textcoords": "offset points"}
                column[-1].annotate(
                    "\n".join(lines), (0, 0), (0, -4), va="top", fontsize=5.5, parse_math=False, **below
                )
        return figure


def _draw_row(row: Sequence[Any], shown: Curves, panel: str, stations: Sequence[int]) -> None:
    from matplotlib.lines import Line2D

    series = [each for each in shown.series if each.panel == panel]
    colours = {
        name: style.COLOURS[index % len(style.COLOURS)]
        for index, name in enumerate(dict.fromkeys(each.name for each in series))
    }
    limits, shared = _row_limits(np.array([shown.limits(panel, station) for station in stations]))
    for axes, station, own in zip(row, stations, limits, strict=True):
        axes.set(yscale="log" if series[0].logarithmic else "linear", ylim=_natural(series[0], own))
        for each in series:
            _draw_series(axes, each.at(station), own, colours[each.name], joined=shown.joined)
        if series[0].logarithmic:
            style.plain_decades(axes.yaxis)
        axes.tick_params(which="both", labelleft=axes is row[0] or not shared)
    row[0].set(ylabel=panel.replace(", ", ",\n"))

    handles = {
        name.replace("_", " "): Line2D(
            [], [], color=colour, marker="o", markersize=2.8, markerfacecolor="white"
        )
        for name, colour in colours.items()
    }
    if any(np.any(each.dropped_by[np.isin(each.station, stations)] >= 0) for each in series):
        handles["dropped"] = Line2D([], [], color="0.3", marker="x", **_DROPPED)
    row[-1].legend(handles.values(), handles, loc="upper left", bbox_to_anchor=(1, 1), handlelength=1.4)


def _row_limits(limits: Array) -> tuple[Array, bool]:
    """The stations of a row share their axis, unless that would flatten most of them."""
    known = limits[np.isfinite(limits[:, 0])]
    whole = np.array([known.min(), known.max()] if known.size else [0.0, 1.0])
    shared = not known.size or bool(
        np.ptp(whole) < 3 * np.quantile(np.ptp(known, axis=1), 0.5, method="lower")
    )
    return np.where(shared | np.isnan(limits), whole, limits), shared


def _natural(series: Series, values: Array) -> Array:
    return 10.0 ** np.clip(values, -150, 150) if series.logarithmic else values


def _draw_series(axes: Any, series: Series, limits: Array, colour: str, *, joined: bool) -> None:
    """A point beyond the limits is a triangle on the edge."""
    x, value, kept = series.x, series.observed, series.dropped_by < 0
    inside = (value >= limits[0]) & (value <= limits[1])
    ends = _natural(series, np.clip([value - series.error, value, value + series.error], *limits))
    shown = kept & inside
    axes.errorbar(
        x[shown], ends[1, shown], np.abs(np.diff(ends, axis=0))[:, shown], color=colour, **style.OBSERVED
    )
    for marker, which in ("x", inside & ~kept), ("v", value < limits[0]), ("^", value > limits[1]):
        for own, look in (which & kept, _BEYOND), (which & ~kept, _DROPPED):
            if own.any():
                axes.plot(x[own], ends[1, own], marker=marker, color=colour, clip_on=False, **look)

    x, predicted = x[kept], series.predicted[kept]
    # No line crosses the source, or the jump of a phase from -180° to 180°.
    breaks = np.flatnonzero((x[:-1] * x[1:] < 0) | (series.cyclic & (np.abs(np.diff(predicted)) > 180))) + 1
    line = np.insert(x, breaks, np.nan), np.insert(_natural(series, predicted), breaks, np.nan)
    axes.plot(*line, "-" if joined and len(x) > 1 else "+", color=colour, markersize=3.5, zorder=3)


class Soundings(CurvePlot):
    """Data against period or time at each site, with error bars and the model's curves."""

    name = "soundings"
    by_offset, per_page = False, 4


class Offsets(CurvePlot):
    """Amplitude and phase against the offset from a controlled source."""

    name = "offsets"
    by_offset, per_page = True, 2
