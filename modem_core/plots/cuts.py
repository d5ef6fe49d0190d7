"""Drawing maps and vertical sections of an array of cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from modem_core.contracts import Array
from modem_core.grids.surface import halved
from modem_core.plots import style
from modem_core.plots.style import label_outer, north_up
from modem_core.plots.view import View, midpoints

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Cut = tuple[int, int]
"""The axis that is held, and the cell along it."""


def map_panels(count: int, width: float, height: float) -> tuple[Figure, list[Any]]:
    """Panels for maps of this extent, about a page wide in all."""
    shape = float(np.clip(height / width, 0.15, 3.0))
    columns = min(count, 2 if shape < 0.6 or count == 4 else 3 if shape < 1.7 else 6)
    size = min(6.6 / columns, 4.2, 4.5 / shape)
    return style.panels(count, columns, (size, size * shape + 0.3), sharex=True, sharey=True)


def draw_map(axes: Any, view: View, cells: Array, layer: int, colours: Mapping[str, Any]) -> Any:
    """`cells` are oriented."""
    size = view.unit(0)[1]
    right, up = (
        view.walls[axis][part.start : part.stop + 1] / size for axis, part in enumerate(view.crop[:2])
    )
    corners = north_up(*np.meshgrid(right, up, indexing="ij"), view.rotation)
    image = axes.pcolormesh(*corners, cells[view.crop[0], view.crop[1], layer], **colours)
    sites = north_up(view.sites[:, 0] / size, view.sites[:, 1] / size, view.rotation)
    axes.plot(*sites, ".", color="black", markersize=2.5 if len(view.sites) < 150 else 1.2, markeredgewidth=0)
    labels = (
        [f"{name} ({view.unit(0)[0]})" for name in ("East", "North")]
        if view.rotation
        else map(view.label, (0, 1))
    )
    axes.set(
        aspect="equal",
        title=view.describe_layer(layer),
        **dict(zip(("xlabel", "ylabel"), labels, strict=True)),
    )
    return image


def draw_section(axes: Any, view: View, cells: Array, cut: Cut, colours: Mapping[str, Any]) -> Any:
    held, index = cut
    along = 1 - held
    size, depth_size = view.unit(along)[1], view.unit(2)[1]
    image = axes.pcolormesh(
        view.walls[along] / size, view.walls[2] / depth_size, cells.take(index, held).T, **colours
    )
    if view.ground is not None:
        places, ground = halved(view.walls[along]) / size, view.ground.take(2 * index + 1, held)
        covers = [(view.walls[2][0], np.nan), *([(view.sea[0], cells[view.sea[1]])] if view.sea else [])]
        for top, value in covers:
            colour = image.to_rgba(np.ma.masked_invalid([value]))[0]
            limits = top / depth_size, ground / depth_size
            axes.fill_between(places, *limits, ground > top, interpolate=True, color=colour, linewidth=0)
        axes.plot(places, ground / depth_size, color="black", linewidth=0.4)
    low, high = view.walls[held][index : index + 2]
    near = view.sites[
        (np.abs(view.sites[:, held] - (low + high) / 2) <= 1.5 * (high - low)) | view.is_section
    ]
    near = near[(near[:, along] >= view.limits[along][0]) & (near[:, along] <= view.limits[along][1])]
    depths = np.maximum(near[:, 2], view.limits[2][0])
    axes.plot(
        near[:, along] / size,
        depths / depth_size,
        linestyle="",
        marker=7,
        markersize=3,
        color="black",
        clip_on=False,
        in_layout=False,
    )
    axes.set(xlim=np.divide(view.limits[along], size), ylim=np.divide(view.limits[2][::-1], depth_size))
    axes.set(xlabel=view.label(along), ylabel=view.label(2))
    if not view.is_section:
        name, _, unit = view.label(held).partition(" (")
        place = f"{round((low + high) / 2 / view.unit(held)[1], 2) + 0:g}".replace("-", "−")
        axes.set_title(f"{name} {place} {unit[:-1]}", pad=7)
    return image


def section_shape(view: View, along: int) -> float:
    """Height over width: true to scale, unless that would be too flat or too tall to read."""
    width, height = (np.ptp(view.limits[axis]) for axis in (along, 2))
    return 0.4 if view.is_spherical else float(np.clip(height / width, 0.35, 0.9))


def maps(view: View, cells: Array, layers: Sequence[int], colours: Mapping[str, Any], label: str) -> Figure:
    """One panel per layer."""
    east, north = north_up(*np.meshgrid(view.limits[0], view.limits[1]), view.rotation)
    figure, axes = map_panels(len(layers), np.ptp(east), np.ptp(north))
    images = [draw_map(each, view, cells, layer, colours) for each, layer in zip(axes, layers, strict=True)]
    label_outer(axes, axes[0].get_xlabel(), axes[0].get_ylabel())
    style.colour_bar(figure, images[0], axes, label)
    return figure


def sections(view: View, cells: Array, cuts: Sequence[Cut], colours: Mapping[str, Any], label: str) -> Figure:
    """One panel per cut."""
    width = 6.0 if len(cuts) == 1 else 3.3
    height = width * max(section_shape(view, 1 - held) for held, _ in cuts)
    figure, axes = style.panels(
        len(cuts), 2, (width, min(height, 3.4 if len(cuts) == 1 else 1.8) + 0.55), maps=False, sharey=True
    )
    for each, cut in zip(axes, cuts, strict=True):
        image = draw_section(each, view, cells, cut, colours)
        each.set_ylabel(view.label(2) if each.get_subplotspec().is_first_col() else "")
    style.colour_bar(figure, image, axes, label)
    return figure


def usual_cuts(view: View) -> list[Cut]:
    """Three each way through an areal survey, and one along a profile."""
    if view.is_section:
        return [(1, 0)]
    spans = np.ptp(view.sites[:, :2], axis=0) if len(view.sites) > 1 else np.ptp(view.limits[:2], axis=1)
    if spans.min() < 0.25 * spans.max():
        held = int(np.argmin(spans))
        middle = np.median(view.sites[:, held]) if len(view.sites) else np.mean(view.limits[held])
        return [(held, view.cell(held, float(middle)))]
    cuts = [
        (held, view.cell(held, np.interp(part if held == 0 else 1 - part, [0, 1], view.limits[held])))
        for part in (0.3, 0.5, 0.7)
        for held in (1, 0)
    ]
    return list(dict.fromkeys(cuts))


def centre_of(view: View, strength: Array, axis: int) -> int:
    """The middle one of the cells along an axis at which a cropped, oriented array is strongest."""
    profile = strength.sum(axis=tuple({0, 1, 2} - {axis}))
    strong = np.flatnonzero(profile >= 0.9 * profile.max())
    centres = midpoints(view.walls[axis])[view.crop[axis]][strong]
    return int(view.crop[axis].start + strong[np.argmin(np.abs(centres - np.median(centres)))])
