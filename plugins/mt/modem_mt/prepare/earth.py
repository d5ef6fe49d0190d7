"""The grid and the prior model, with the sites seated on its ground or sea floor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from modem_core.classic.formats import AIR, OCEAN
from modem_core.contracts import AIR_LIMIT, Array, Model, PrepareLog
from modem_core.geography import Frame
from modem_core.grids import Surface, TensorGrid
from modem_core.numerics.advice import length
from modem_core.numerics.layered import skin_depth
from modem_mt.field.sounding import Sounding
from modem_mt.prepare import mesh
from modem_mt.prepare.ground import SEA_RESISTIVITY, find_ground
from modem_mt.prepare.settings import Settings


@dataclass(frozen=True)
class Earth:
    prior: Model
    masks: Array
    places: Array
    """Rows of x, y and z, one per site."""
    frame: Frame


def build_earth(soundings: Sequence[Sounding], frame: Frame, settings: Settings, log: PrepareLog) -> Earth:
    """Design the grid, fill it, and seat the sites."""
    is_2d = settings.method == "mt2d"
    latitudes, longitudes, heights = np.array([(s.latitude, s.longitude, s.elevation) for s in soundings]).T
    x, y = frame.to_grid(latitudes, longitudes)
    resistivity, shallow, deep = _scales(soundings, settings, log.decision)
    ground = find_ground(soundings, frame, settings, log)

    places = y[:, None] if is_2d else np.c_[x, y]
    width = settings.cell or mesh.cell_width(places, shallow)
    if ground and (settings.elevation or ground.has_sea):
        width = width if settings.cell else mesh.width_for_ground(places, width, ground.unresolved)
        if ground.unresolved(width) > mesh.ROUGH:
            log.warning(
                f"cells of {length(width)} cannot follow the ground at many sites; what they miss acts as a "
                "static shift, so try a smaller --cell, or the mapping 'distortion'"
            )
    padding = max(np.ptp(x) / 2, np.ptp(y) / 2, (3 if is_2d else 1.5) * deep)
    walls_y = mesh.horizontal_walls(y, width, padding, 1.3 if is_2d else 1.5)
    walls_x = np.array([-0.5, 0.5]) if is_2d else mesh.horizontal_walls(x, width, padding, 1.5)
    x = x * (not is_2d)

    # Depths are below sea level, or below the ground if that is flat.
    first, growth = min(shallow / (8 if is_2d else 5), width), 1.12 if is_2d else 1.2
    if ground:
        surface: Surface | None = ground.surface(walls_x, walls_y)
        assert surface
        z = surface.depth(x, y)
        if len(water := z[z > surface.sea_level]):
            # B on the floor is what the sea's currents leave of that in the air, so they must be right.
            skin = float(skin_depth(1 / SEA_RESISTIVITY, soundings[0].periods[0]))
            first, growth = min(first, skin / 10, float(np.median(water)) / 30), 1.12
        walls_z = mesh.walls_for_ground(surface, z, min(first, width / 2), 3 * deep, growth, is_2d=is_2d)
    else:
        surface, z = None, np.zeros(len(x))
        frame = replace(frame, elevation=round(float(heights.mean()), 1))
        walls_z = mesh.vertical_walls(z, 0.0, first, 3 * deep, growth, 0.0)

    corner, places = np.array([walls_x[0], walls_y[0], walls_z[0]]), np.c_[x, y, z]
    if is_2d:  # ModEM's 2-D files count from the grid's top left corner.
        shift = corner * [0, 1, 1]
        frame = replace(frame, y=-shift[1], elevation=frame.elevation - shift[2])
        places, corner = places - shift, corner - shift
        if surface:
            surface = Surface(
                surface.x,
                (surface.y - shift[1]).round(3),
                (surface.z - shift[2]).round(3),
                surface.sea - [shift[2], 0],
            )
    dx, dy, dz = (np.diff(walls).round(3) for walls in (walls_x, walls_y, walls_z))
    grid = TensorGrid(dx, dy, dz, tuple(corner.round(3)), frame.rotation, surface)

    cover = surface.cover(grid.nodes[2]) if surface else np.zeros(len(dz))
    masks = np.where(grid.above_ground, np.where(cover > AIR_LIMIT, OCEAN, AIR), 1)
    if surface:
        marine = int(np.sum(places[:, 2] > surface.sea_level))
        log.decision(
            f"Surface: it cuts the cells, under {np.sum(masks == AIR)} of air and {np.sum(masks == OCEAN)} of "
            f"{SEA_RESISTIVITY} Ωm sea; {len(z) - marine} sites on land and {marine} on the sea floor"
        )
    log.decision(
        f"Grid: {' × '.join(map(str, grid.shape[is_2d:]))} cells, {length(width)} wide among the sites and "
        f"padded by {length(y.min() - walls_y[0])}; "
        f"layers from {length(dz.min())} thick down to {length(dz.sum())}"
    )
    prior = Model(grid, {"conductivity": np.where(grid.above_ground, cover, 1 / resistivity)})
    return Earth(prior, masks, places.round(3), frame)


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
