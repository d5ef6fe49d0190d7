"""The grid and the prior model, with the sites seated on its ground or sea floor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from modem_core.classic.formats import AIR, OCEAN
from modem_core.contracts import AIR_CONDUCTIVITY, Array, Model
from modem_core.errors import InputError
from modem_core.geography import Elevation, Frame
from modem_core.grids import TensorGrid
from modem_core.numerics.advice import length
from modem_core.numerics.layered import skin_depth
from modem_mt.field.sounding import Sounding
from modem_mt.prepare import mesh
from modem_mt.prepare.settings import Settings

SEA_RESISTIVITY = 0.3


@dataclass(frozen=True)
class Earth:
    prior: Model
    masks: Array
    places: Array
    """Rows of x, y and z, one per site."""
    frame: Frame


def build_earth(
    soundings: Sequence[Sounding], frame: Frame, settings: Settings, tell: Callable[[str], None]
) -> Earth:
    """Design the grid, fill it, and seat the sites."""
    is_2d = settings.method == "mt2d"
    latitudes, longitudes, heights = np.array([(s.latitude, s.longitude, s.elevation) for s in soundings]).T
    x, y = frame.to_grid(latitudes, longitudes)
    resistivity, shallow, deep = _scales(soundings, settings, tell)

    width = settings.cell or mesh.cell_width(y[:, None] if is_2d else np.c_[x, y], shallow)
    padding = max(np.ptp(x) / 2, np.ptp(y) / 2, (3 if is_2d else 1.5) * deep)
    walls_y = mesh.horizontal_walls(y, width, padding, 1.3 if is_2d else 1.5)
    walls_x = np.array([-0.5, 0.5]) if is_2d else mesh.horizontal_walls(x, width, padding, 1.5)
    columns = np.searchsorted(walls_x[1:-1], x, "right"), np.searchsorted(walls_y[1:-1], y, "right")

    # Depths are below sea level if there is an elevation file, and otherwise below the flat ground.
    if settings.elevation:
        elevation = Elevation.read(settings.elevation, settings.elevation_crs)
        under_sites = _under_sites(elevation, soundings, tell)
        ground = -_column_heights(elevation, frame, walls_x, walls_y, columns, under_sites)
    else:
        ground = np.zeros((len(walls_x) - 1, len(walls_y) - 1))
        frame = replace(frame, elevation=round(float(heights.mean()), 1))
        span = f"{heights.min():.0f} to {heights.max():.0f} m"
        tell(f"Ground: flat, as no elevation file is given; the sites are at {span}")
    has_sea = settings.sea and ground.max() > 0
    near = ground[tuple(slice(max(each.min() - 3, 0), each.max() + 4) for each in columns)]
    top = min(near.min(), 0) if has_sea else near.min()
    anchor = 0.0 if has_sea else float(np.round(ground[columns].min()))
    first = min(shallow / (8 if is_2d else 5), width)
    if relief := np.ptp(near):
        first = min(first, max(relief / 12, first / 10))
    walls_z = mesh.vertical_walls(ground[columns], top, first, 3 * deep, 1.12 if is_2d else 1.2, anchor)

    centres = (walls_z[:-1] + walls_z[1:]) / 2
    masks = np.where(centres > ground[:, :, None], 1, np.where(has_sea & (centres > 0), OCEAN, AIR))
    masks[:, :, -1] = 1
    z = walls_z[np.argmax(masks[columns] == 1, axis=1)]
    conductivity = np.select(
        [masks == AIR, masks == OCEAN], [AIR_CONDUCTIVITY, 1 / SEA_RESISTIVITY], 1 / resistivity
    )
    if settings.elevation:
        air, sea = np.sum(masks == AIR), np.sum(masks == OCEAN)
        marine = int(np.sum((masks[columns] == OCEAN).any(axis=1)))
        tell(
            f"Ground: {air} cells of air and {sea} of {SEA_RESISTIVITY} Ωm sea, "
            f"all fixed; {len(z) - marine} sites on land and {marine} on the sea floor"
        )

    corner = np.array([walls_x[0], walls_y[0], walls_z[0]])
    places = np.c_[x, y, z]
    if is_2d:  # ModEM's 2-D files count from the grid's top left corner.
        frame = replace(frame, y=-corner[1], elevation=frame.elevation - corner[2])
        places, corner = (places - corner) * [0, 1, 1], corner * [1, 0, 0]
    dx, dy, dz = (np.diff(walls).round(3) for walls in (walls_x, walls_y, walls_z))
    grid = TensorGrid(dx, dy, dz, tuple(corner.round(3)), frame.rotation)
    tell(
        f"Grid: {' × '.join(map(str, grid.shape[is_2d:]))} cells, {length(width)} wide among the sites and "
        f"padded by {length(y.min() - walls_y[0])}; "
        f"layers from {length(dz.min())} thick down to {length(dz.sum())}"
    )
    return Earth(Model(grid, {"conductivity": conductivity}), masks, places.round(3), frame)


def _scales(
    soundings: Sequence[Sounding], settings: Settings, tell: Callable[[str], None]
) -> tuple[float, ...]:
    """Return the prior's resistivity, and the least and the greatest skin depth that the grid must serve."""
    periods = soundings[0].periods
    apparent = np.array([each.apparent_resistivities() for each in soundings])
    known = apparent > 0
    if settings.resistivity:
        resistivity, source = settings.resistivity, "as asked"
    elif known.any():
        resistivity, source = mesh.rounded(np.median(apparent[known])), "the median apparent resistivity"
    else:
        resistivity, source = 100.0, "a guess, as tippers do not tell it"
    tell(f"Prior: {resistivity:g} Ωm, {source}")

    skins = skin_depth(1 / np.where(known, apparent, resistivity), periods)
    in_prior = skin_depth(1 / resistivity, periods)
    shallow = min(np.percentile(skins, 25, axis=0).min(), in_prior[0])
    return resistivity, float(shallow), float(max(np.median(skins, axis=0).max(), in_prior[-1]))


def _under_sites(elevation: Elevation, soundings: Sequence[Sounding], tell: Callable[[str], None]) -> Array:
    latitudes, longitudes = np.array([(each.latitude, each.longitude) for each in soundings]).T
    outside = [
        each.name
        for each, ok in zip(soundings, elevation.covers(latitudes, longitudes), strict=True)
        if not ok
    ]
    if outside:
        raise InputError(
            f"it does not reach the sites {', '.join(outside[:6])}{' …' * (len(outside) > 6)}; it must "
            "hold longitude, latitude and height, unless --elevation-crs names other coordinates",
            elevation.path,
        )
    heights = elevation.at(latitudes, longitudes)
    for sounding, height in zip(soundings, heights, strict=True):
        if sounding.elevation and abs(sounding.elevation - height) > 100:
            tell(
                f"site {sounding.name} moves from {sounding.elevation:.0f} m to the ground at {height:.0f} m"
            )
    return heights


def _column_heights(
    elevation: Elevation,
    frame: Frame,
    walls_x: Array,
    walls_y: Array,
    columns: tuple[Array, Array],
    sites: Array,
) -> Array:
    """The mean height of each column; where sites stand, theirs, so that one on the shore stays on land."""
    thirds = np.array([1, 3, 5]) / 6
    x, y = ((walls[:-1, None] + np.diff(walls)[:, None] * thirds).ravel() for walls in (walls_x, walls_y))
    samples = elevation.at(*frame.to_globe(*np.meshgrid(x, y, indexing="ij")))
    if not np.isfinite(samples).all():
        raise InputError("the grid reaches too far round the Earth for its map projection")
    heights = samples.reshape(len(x) // 3, 3, len(y) // 3, 3).mean(axis=(1, 3))
    sums, counts = np.zeros((2, *heights.shape))
    np.add.at(sums, columns, sites)
    np.add.at(counts, columns, 1)
    return np.where(counts > 0, sums / np.maximum(counts, 1), heights)
