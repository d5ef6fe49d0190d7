"""How well a model fits, and how the search got there. These serve every method."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from modem_core.contracts import Array, Fit, Plot, Scene
from modem_core.contracts.axes import band_axis, coordinates
from modem_core.plots import style
from modem_core.plots.curves import fences, rms_by

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def name_ticks(axes: Any, places: Sequence[float], names: Sequence[str], most: int = 60) -> None:
    step = -(-len(names) // most)
    axes.set_xticks(places[::step], names[::step], rotation=90, fontsize=5.5, parse_math=False)


class Convergence(Plot):
    """RMS misfit and trade-off by iteration."""

    name = "convergence"

    def applies(self, scene: Scene) -> bool:
        return bool(scene.history)

    def draw(self, scene: Scene) -> Iterator[tuple[str, Figure]]:
        from matplotlib.ticker import MaxNLocator

        history = scene.history
        figure, (misfit, trade_off) = style.panels(2, size=(3.0, 2.0), maps=False)
        misfit.plot(history["iteration"], history["rms"], ".-", color="black", markersize=3, label="All data")
        if len(scene.fits) > 1:
            for number, (fit, rms) in enumerate(zip(scene.fits, history["survey_rms"].T, strict=True), 1):
                misfit.plot(history["iteration"], rms, label=f"{number}: {fit.method}")
            misfit.legend()
        misfit.axhline(1, color="0.5", linewidth=0.6, linestyle="--")
        trade_off.plot(history["iteration"], history["trade_off"], ".-", color="black", markersize=3)
        for axes, label, values in (
            (misfit, "RMS misfit", history["rms"]),
            (trade_off, "Trade-off λ", history["trade_off"]),
        ):
            axes.set(xlabel="Iteration", ylabel=label)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
            if np.any(values > 0):
                axes.set_yscale("log")
                style.plain_decades(axes.yaxis)
        yield "", figure


class Rms(Plot):
    """RMS misfit by site, and by period or time."""

    name = "rms"

    def applies(self, scene: Scene) -> bool:
        return any(map(_has_misfit, scene.fits))

    def draw(self, scene: Scene) -> Iterator[tuple[str, Figure]]:
        return ((label, _rms_table(fit)) for label, fit in scene.labelled_fits() if _has_misfit(fit))


def _has_misfit(fit: Fit) -> bool:
    return fit.predicted is not None and bool(np.all(fit.observed.errors > 0))


def highest_bar(rms: Array) -> float:
    """Where an axis of RMS misfits ends, so that one wild site leaves the others readable."""
    return 1.08 * float(np.max(rms, initial=0, where=rms <= fences(rms, 1.0)[1])) or 1.0


def _rms_table(fit: Fit) -> Figure:
    """Site against period, with the misfit of each site above and of each period beside."""
    from matplotlib.figure import Figure

    survey = fit.observed
    axis = band_axis(survey)
    periods, period = np.unique(coordinates(survey, axis), return_inverse=True)
    plan = np.array([(site.x, site.y) for site in survey.receivers])
    spans = np.ptp(plan, axis=0)
    is_profile = spans.min() < 0.25 * spans.max()
    order = np.argsort(plan[:, np.argmax(spans)], kind="stable") if is_profile else np.arange(len(plan))
    sites, rows = np.arange(len(order)), np.arange(len(periods))
    table = rms_by(fit, period * len(sites) + survey.receiver, len(rows) * len(sites)).reshape(len(rows), -1)
    overall = rms_by(fit, period * 0, 1)[0]

    figure = Figure((7.0, 3.8), layout="constrained")
    (above, corner), (middle, beside) = figure.subplots(
        2, 2, sharex="col", sharey="row", width_ratios=[7, 1], height_ratios=[1, 2.8]
    )
    corner.axis("off")
    corner.text(0.5, 0.5, f"Overall\nRMS {overall:.2f}", ha="center", va="center", transform=corner.transAxes)
    by_site, by_period = rms_by(fit, survey.receiver, len(sites))[order], rms_by(fit, period, len(rows))
    for draw, limit, places, rms in (
        (above.bar, above.set_ylim, sites, by_site),
        (beside.barh, beside.set_xlim, rows, by_period),
    ):
        top = highest_bar(rms)
        bars = draw(places, np.minimum(rms, top), color=np.where(rms > top, style.COLOURS[1], "0.55"))
        cut = [f"{each:.3g}" * bool(each > top) for each in rms]
        bars[0].axes.bar_label(bars, cut, label_type="center", fontsize=5.5, rotation=90 * (places is sites))
        limit(0, top)
    above.axhline(overall, color="black", linewidth=0.6)
    beside.axvline(overall, color="black", linewidth=0.6)
    walls = (np.arange(len(each) + 1) - 0.5 for each in (sites, rows))
    top = max(2.0, min(np.nanpercentile(table, 99), fences(table.ravel(), 1.0)[1]))
    image = middle.pcolormesh(*walls, table[:, order], cmap="magma_r", vmin=0, vmax=top, rasterized=True)

    name_ticks(middle, sites.tolist(), [survey.receivers[index].name for index in order])
    step = -(-len(rows) // 14)
    middle.set_yticks(rows[::step], [f"{float(f'{each:.3g}'):g}" for each in periods[::step]])
    middle.set(xlabel="Site", ylabel=axis.label, ylim=(len(rows) - 0.5, -0.5), xlim=(-0.5, len(sites) - 0.5))
    above.set_ylabel("RMS")
    beside.set_xlabel("RMS")
    figure.colorbar(image, ax=beside, label="RMS misfit", aspect=22, fraction=0.25, pad=0.1)
    return figure
