"""Observed and predicted data as curves, station by station."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from pydantic import Field

from modem_core.contracts import DataAxis, Plot, Scene
from modem_core.errors import InputError
from modem_core.plots import style
from modem_core.plots.curves import OFFSET, Curves, axis_of, curves
from modem_core.registry import suggest

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
        ranks = np.unique(np.linspace(0, len(shown.names) - 1, 2 * self.per_page).round().astype(int))
        return np.argsort(shown.rms, kind="stable")[ranks].tolist()

    def _page(self, shown: Curves, stations: Sequence[int]) -> Figure:
        from matplotlib.figure import Figure

        rows = list(dict.fromkeys(each.panel for each in shown.series if self.diagonals or not each.minor))
        rows = rows or shown.panels
        heights = [1.8 if index == 0 else 1.5 if self.by_offset else 1.15 for index in range(len(rows))]
        width = max(6.6 / self.per_page * len(stations), 3.0)
        figure = Figure((width + 0.6, sum(heights) + 0.6), layout="constrained")
        table = figure.subplots(
            len(rows), len(stations), sharex=True, sharey="row", squeeze=False, height_ratios=heights
        )
        for row, panel in zip(table, rows, strict=True):
            _draw_row(row, shown, panel, stations)
        for column, station in zip(table.T, stations, strict=True):
            rms = f"\nRMS {shown.rms[station]:.2f}" if np.isfinite(shown.rms[station]) else ""
            column[0].set_title(shown.names[station] + rms, parse_math=False)
            column[-1].set(xlabel=shown.axis.label, xscale="log" if shown.axis.logarithmic else "linear")
        return figure


def _draw_row(row: Sequence[Any], shown: Curves, panel: str, stations: Sequence[int]) -> None:
    """The values set the limits, so that one huge error bar does not flatten the curves."""
    from matplotlib.lines import Line2D

    series = [each for each in shown.series if each.panel == panel]
    colours = {
        name: style.COLOURS[index % len(style.COLOURS)]
        for index, name in enumerate(dict.fromkeys(each.name for each in series))
    }
    logarithmic = series[0].logarithmic
    seen = np.concatenate(
        [part[np.isin(each.station, stations)] for each in series for part in (each.observed, each.predicted)]
    )
    seen = seen[np.isfinite(seen)]

    def natural(values: Any) -> Any:
        return 10.0 ** np.clip(values, -300, 300) if logarithmic else values

    for axes, station in zip(row, stations, strict=True):
        for each in series:
            own, colour = each.station == station, colours[each.name]
            x, value, error, predicted = (
                part[own] for part in (each.x, each.observed, each.error, each.predicted)
            )
            bars = np.abs(natural(np.array([value - error, value + error])) - natural(value))
            axes.errorbar(x, natural(value), bars, color=colour, **style.OBSERVED)
            # No line crosses the source, or the jump of a phase from -180° to 180°.
            breaks = (
                np.flatnonzero((x[:-1] * x[1:] < 0) | (each.cyclic & (np.abs(np.diff(predicted)) > 180))) + 1
            )
            line = np.insert(x, breaks, np.nan), np.insert(natural(predicted), breaks, np.nan)
            axes.plot(
                *line, "-" if shown.joined and len(x) > 1 else "+", color=colour, markersize=3.5, zorder=3
            )

    row[0].set(ylabel=panel.replace(", ", ",\n"), yscale="log" if logarithmic else "linear")
    if seen.size:
        half = max(0.6 * np.ptp(seen), series[0].least_span / 2) or abs(seen[0]) or 1.0
        row[0].set_ylim(natural((seen.min() + seen.max()) / 2 + np.array([-half, half])))
    if logarithmic:
        style.plain_decades(row[0].yaxis)
    handles = [
        Line2D([], [], color=colour, marker="o", markersize=2.8, markerfacecolor="white")
        for colour in colours.values()
    ]
    row[-1].legend(
        handles,
        [name.replace("_", " ") for name in colours],
        loc="upper left",
        bbox_to_anchor=(1, 1),
        handlelength=1.4,
    )


class Soundings(CurvePlot):
    """Data against period or time at each site, with error bars and the model's curves."""

    name = "soundings"
    by_offset, per_page = False, 4


class Offsets(CurvePlot):
    """Amplitude and phase against the offset from a controlled source."""

    name = "offsets"
    by_offset, per_page = True, 2
