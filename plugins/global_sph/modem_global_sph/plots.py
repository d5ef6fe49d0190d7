"""Figures of a spherical Earth: maps of layers, profiles, and C-responses."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from modem_core.contracts import Array, Model, Plot, Scene, Survey
from modem_core.plots import style
from modem_global_sph.grid import SphericalGrid, midpoints, spherical
from modem_global_sph.sources import DAY, harmonic_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class LayerMaps(Plot):
    """Equal-area maps of each layer of a spherical Earth that varies laterally, with the sites."""

    name = "global-layers"

    def applies(self, scene: Scene) -> bool:
        return any(_varies(model).any() for model in _models(scene).values())

    def draw(self, scene: Scene) -> Iterator[tuple[str, Figure]]:
        models = _models(scene)
        sites = [site for fit in scene.fits_of("global_sph") for site in fit.observed.receivers]
        for label, spans in style.pages(_distinct_layers(list(models.values())), 4):
            count = len(spans) * len(models)
            figure, axes = style.panels(count, len(models), (3.6, 2.1), subplot_kw={"projection": "hammer"})
            for row, (top, bottom) in zip(np.reshape(axes, (len(spans), -1)), spans, strict=True):
                maps = [
                    1 / model.conductivity[..., _layer_at(model, (top + bottom) / 2)]
                    for model in models.values()
                ]
                colours = style.resistivity_colours(*_limits(maps))
                for ax, (title, model), values in zip(row, models.items(), maps, strict=True):
                    image = _map(ax, _grid(model), values, colours)
                    longitudes = np.radians([(site.longitude + 180) % 360 - 180 for site in sites])
                    ax.plot(longitudes, np.radians([site.latitude for site in sites]), "k.", markersize=2)
                    ax.set_title(f"{title}, {top / 1e3:g}–{bottom / 1e3:g} km")
                style.colour_bar(figure, image, list(row))
            yield label, figure


class Profile(Plot):
    """Resistivity against depth in a spherical Earth: each layer's geometric mean, range and error bar."""

    name = "global-profile"

    def applies(self, scene: Scene) -> bool:
        return bool(_models(scene))

    def draw(self, scene: Scene) -> Iterator[tuple[str, Figure]]:
        figure, (ax,) = style.panels(1, size=(3.0, 3.6))
        for (title, model), colour in zip(_models(scene).items(), style.COLOURS, strict=False):
            grid, resistivity = _grid(model), 1 / model.conductivity
            depths = np.repeat(grid.depths / 1e3, 2)[1:-1]
            mean = np.exp(grid.layer_means(np.log(resistivity)))
            low, high = (np.repeat(end(resistivity, axis=(0, 1)), 2) for end in (np.min, np.max))
            ax.plot(np.repeat(mean, 2), depths, color=colour, label=title)
            ax.fill_betweenx(depths, low, high, color=colour, alpha=0.2, linewidth=0)
            deviation = scene.uncertainty.get("standard_deviation")
            if model is scene.model and deviation is not None and deviation.shape == grid.shape:
                bounds = mean * np.exp(np.outer([-1, 1], grid.layer_means(deviation)))
                lines = ax.plot(np.repeat(bounds, 2, axis=1).T, np.c_[depths, depths], ":", color=colour)
                lines[0].set_label("± 1 standard deviation")
        ax.set(xscale="log", xlabel=style.RESISTIVITY, ylabel="Depth (km)", ylim=(depths[-1], 0))
        ax.legend(loc="lower right")
        yield "", figure


class CResponses(Plot):
    """The real and imaginary parts of C against period, for each site on the sphere."""

    name = "global-c-responses"

    def applies(self, scene: Scene) -> bool:
        return any(_c_entries(fit.observed).any() for fit in scene.fits_of("global_sph"))

    def draw(self, scene: Scene) -> Iterator[tuple[str, Figure]]:
        curves = [
            (fit, receiver, entries & (fit.observed.receiver == receiver))
            for fit in scene.fits_of("global_sph")
            for entries in [_c_entries(fit.observed)]
            for receiver in np.unique(fit.observed.receiver[entries])
        ]
        for label, page in style.pages(curves, 20):
            size = (1.7, 1.4) if len(page) > 4 else (2.8, 2.4)
            figure, axes = style.panels(len(page), 5 if len(page) > 4 else 2, size, sharex=True, sharey=True)
            for ax, (fit, receiver, entries) in zip(axes, page, strict=True):
                _curves(ax, fit.observed, fit.predicted, entries)
                site = fit.observed.receivers[receiver]
                ax.set_title(f"{site.name} ({site.latitude:.0f}°, {site.longitude:.0f}°)", parse_math=False)
            figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
            figure.supxlabel("Period (days)")
            figure.supylabel("C (km)")
            yield label, figure


def _curves(ax: Any, survey: Survey, predicted: Array | None, entries: Array) -> None:
    days = np.array([source.period / DAY for source in survey.transmitters])[survey.transmitter]
    for imaginary, name, colour in zip((False, True), ("Real", "Imaginary"), style.COLOURS, strict=False):
        at = np.flatnonzero(entries & (survey.imaginary == imaginary))
        at = at[np.argsort(days[at])]
        values, errors = survey.values[at] / 1e3, survey.errors[at] / 1e3
        ax.errorbar(days[at], values, errors, color=colour, label=name, **style.OBSERVED)
        if predicted is not None:
            ax.plot(days[at], predicted[at] / 1e3, color=colour)
    ax.axhline(0, color="0.8", linewidth=0.5, zorder=0)
    ax.set_xscale("log")
    ax.xaxis.set_major_formatter("{x:g}")


def _c_entries(survey: Survey) -> Array:
    is_c = np.array([kind.name == "C_Response" for kind in survey.data_types])
    is_dipole = np.array([harmonic_of(source) == (1, 0) for source in survey.transmitters])
    return is_c[survey.data_type] & is_dipole[survey.transmitter]


def _models(scene: Scene) -> dict[str, Model]:
    named = {"Model": scene.model, "True": scene.truth}
    return {name: model for name, model in named.items() if model and isinstance(model.grid, SphericalGrid)}


def _grid(model: Model) -> SphericalGrid:
    return spherical(model.grid, "this figure")


def _varies(model: Model) -> Array:
    return np.ptp(np.log(model.conductivity), axis=(0, 1)) > 1e-6


def _layer_at(model: Model, depth: float) -> int:
    return int(np.searchsorted(_grid(model).depths[1:-1], depth))


def _distinct_layers(models: list[Model]) -> list[tuple[float, float]]:
    """The depth ranges in m over which no model changes with depth, and some model varies laterally."""
    walls = {0.0, _grid(models[0]).depths[-1]}
    for model in models:
        changes = abs(np.diff(np.log(model.conductivity))).max(axis=(0, 1)) > 1e-6
        walls.update(_grid(model).depths[1:-1][changes].round())
    varying = [(model, _varies(model)) for model in models]
    return [
        (top, bottom)
        for top, bottom in pairwise(sorted(walls))
        if any(varies[_layer_at(model, (top + bottom) / 2)] for model, varies in varying)
    ]


def _limits(maps: list[Array]) -> tuple[float, float]:
    """Colour limits that span the maps, and at least a factor of five so that the scale has two ticks."""
    low, high = min(each.min() for each in maps), max(each.max() for each in maps)
    middle, spread = np.sqrt(low * high), max(np.sqrt(high / low), 2.3)
    return middle / spread, middle * spread


def _map(ax: Any, grid: SphericalGrid, values: Array, colours: dict[str, Any]) -> Any:
    """Draw one layer with longitude 0 in the middle. Extra walls let coarse cells follow the projection."""
    east = np.union1d((grid.longitudes + 180) % 360 - 180, np.arange(-180, 181, 5))
    south = np.union1d(grid.colatitudes, np.arange(0, 181, 3))
    columns = np.searchsorted(grid.longitudes[1:-1], midpoints(east) % 360)
    rows = np.searchsorted(grid.colatitudes[1:-1], midpoints(south))
    image = ax.pcolormesh(
        np.radians(east), np.radians(90 - south), values[np.ix_(columns, rows)].T, **colours
    )
    ax.set_longitude_grid(60)
    ax.set_latitude_grid(30)
    ax.set_xticklabels([])
    ax.grid(color="0.4", linewidth=0.25)
    return image
