"""Cell walls from the spacing of the sites and the skin depths. Lengths are in m, and z is down."""

from collections.abc import Callable

import numpy as np
import scipy

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_core.grids import Surface

_MOST_CORE_CELLS = {1: 400, 2: 80}  # along an axis, by the number of horizontal axes
_MOST_COLUMNS = 3000  # among the sites, for the sake of the ground
_MOST_RELIEF_LAYERS = {1: 150, 2: 40}

SMOOTH, ROUGH = 0.03, 0.15
"""Values of `Ground.unresolved` at which the impedance is out by about 0.5 % and 3 %."""


def rounded(length: float) -> float:
    """Two significant digits."""
    return float(f"{length:.2g}")


def cell_width(places: Array, skin_depth: float) -> float:
    """The width of the cells among the sites, whose coordinates are the rows of `places`.

    In 3-D it is the widest, from the usual distance between neighbours down to half of it, that gives each
    site a cell of its own. In 2-D, where cells are cheap, the search starts from a third of that distance.
    """
    places = np.unique(places.round(1), axis=0)
    if len(places) == 1:
        return rounded(skin_depth)
    spacing = np.median(scipy.spatial.KDTree(places).query(places, 2)[0][:, 1])
    widest = spacing * (0.8 if places.shape[1] == 2 else 1 / 3)
    narrowest = np.ptp(places, axis=0).max() / _MOST_CORE_CELLS[places.shape[1]]
    widths = [rounded(max(width, narrowest)) for width in np.geomspace(widest, 0.6 * widest, 12)]

    def occupied(width: float) -> int:
        cells = [np.searchsorted(_core(along, width), along) for along in places.T]
        return int(np.unique(cells, axis=1).shape[1])

    return max(widths, key=occupied)


def width_for_ground(places: Array, width: float, unresolved: Callable[[float], float]) -> float:
    """The widest cells that follow the ground at the sites. `width` stays if affordable cells gain little."""
    affordable = width
    for narrower in map(rounded, width * 0.85 ** np.arange(13)):
        counts = np.ptp(places, axis=0) / narrower + 3
        if counts.max() > _MOST_CORE_CELLS[len(counts)] + 3 or counts.prod() > _MOST_COLUMNS:
            break
        if unresolved(narrower) < SMOOTH:
            return narrower
        affordable = narrower
    return affordable if unresolved(affordable) < unresolved(width) / 2 else width


def _core(along: Array, width: float) -> Array:
    """Equal cells to one beyond the outer sites, shifted so that sites lie as far from walls as they can."""
    shifts = width * np.linspace(0, 1, 20, endpoint=False)
    phases = (along - along.min() + shifts[:, None]) / width
    start = along.min() - shifts[np.argmax(np.abs(np.sin(np.pi * phases)).sum(axis=1))]
    start = np.round(start, 1 if width < 100 else 0)
    return start + width * np.arange(-1, (along.max() - start) // width + 3)


def horizontal_walls(along: Array, width: float, padding: float, growth: float) -> Array:
    """Equal cells around the sites, then growing ones until `padding` lies beyond them."""
    if np.ptp(along) / width > 2000:
        raise InputError(f"cells of {width:g} m are too small for sites that span {np.ptp(along):.0f} m")
    core = _core(along, width)
    widths = [_whole(width * growth)]
    while sum(widths) < padding or len(widths) < 4:
        widths.append(_whole(widths[-1] * growth))
    reach = np.cumsum(widths)
    return np.r_[core[0] - reach[::-1], core, core[-1] + reach]


def walls_for_ground(
    surface: Surface, sites: Array, first: float, depth: float, growth: float, *, is_2d: bool
) -> Array:
    """`vertical_walls` for sites at these depths, from above all the ground, with one at sea level."""
    has_sea = surface.z.max() > surface.sea_level
    top = min(surface.z.min(), surface.sea_level)
    first = max(first, np.ptp(sites) / _MOST_RELIEF_LAYERS[1 if is_2d else 2])
    anchor = surface.sea_level if has_sea else float(np.floor(sites.min()))
    return vertical_walls(sites, top, first, max(depth, 2 * (surface.z.max() - sites.max())), growth, anchor)


def vertical_walls(
    sites: Array, top: float, first: float, depth: float, growth: float, anchor: float
) -> Array:
    """Walls from `top` to `depth` below the lowest site, with one at `anchor`, such as sea level.

    Layers are equal between the highest and the lowest site, and grow away from them: slowly down to where
    the data resolve, and faster in the last two thirds, which only carry the fields away.
    """
    high, low = sites.min(), sites.max()

    def thickness(z: float) -> float:
        away = max(high - z, z - low, 0)
        return _whole(first + (growth - 1) * away + 0.25 * max(z - low - depth / 3, 0))

    walls = [anchor]
    while walls[0] > top:
        walls.insert(0, walls[0] - thickness(walls[0]))
    while walls[-1] < low + depth:
        walls.append(walls[-1] + thickness(walls[-1]))
    return np.array(walls)


def _whole(length: float) -> float:
    """Three digits, and whole millimetres, which every model format keeps exactly."""
    return max(round(float(f"{length:.3g}"), 3), 0.001)
