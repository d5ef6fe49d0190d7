"""The shape of the ground: from elevation files, or else from the heights of the sites."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np
import scipy

from modem_core.contracts import Array, PrepareLog
from modem_core.errors import InputError
from modem_core.geography import Elevation, Frame
from modem_core.grids import Surface
from modem_mt.field.reading import some
from modem_mt.field.sounding import Sounding
from modem_mt.prepare.settings import Choices

SEA_RESISTIVITY = 0.3
_LOWEST_LAND = -450.0  # m, by the Dead Sea
_HEIGHT_ERROR = 3.0  # m, of a site's GPS
_LEVEL = 0.01  # a slope that moves apparent resistivity by about 1 %

Depths = Callable[[Array, Array], Array]


@dataclass(frozen=True)
class Ground:
    """Depths below sea level, in m, anywhere in the grid's frame."""

    depths: Depths
    has_sea: bool
    sites: Array
    """Rows of x and y; on a profile x is 0."""
    axes: tuple[int, ...]
    """Those along which the grid has cells."""

    def unresolved(self, width: float) -> float:
        """What cells of this width miss of the ground, at the worst quarter of the sites.

        It is how far the ground is from a parabola over three cells, as a slope, and for a site at sea also
        the share by which the water deepens across a cell.
        """
        step, squares = 0.75 * width, np.zeros(len(self.sites))
        for axis in self.axes:
            around = self.sites + np.arange(-2, 3)[:, None, None] * step * np.eye(2)[axis]
            depths = self.depths(around[..., 0], around[..., 1])
            squares += np.sum(np.diff(depths, 3, axis=0) ** 2, axis=0) / 2 / step**2
            deepening = (depths[3] - depths[1]) / 2 / np.maximum(depths[2], 10)
            squares += np.where(self.has_sea & (depths[2] > 0), deepening**2, 0)
        return float(np.percentile(np.sqrt(squares), 75))

    def surface(self, walls_x: Array, walls_y: Array) -> Surface:
        """The ground at the walls and the middles of cells, each time averaged over half a cell."""
        x, y = (np.sort(np.r_[walls, (walls[1:] + walls[:-1]) / 2]) for walls in (walls_x, walls_y))
        x = x if 0 in self.axes else np.zeros(1)
        spreads: list[Array] = [
            np.outer([-3, -1, 1, 3], np.gradient(each) / 8) if len(each) > 1 else np.zeros(1)
            for each in (x, y)
        ]
        samples = [np.meshgrid(x + north, y + east, indexing="ij") for north, east in product(*spreads)]
        z = np.mean([self.depths(*sample) for sample in samples], axis=0)
        if not np.isfinite(z).all():
            raise InputError("the grid reaches too far round the Earth for its map projection")
        if not self.has_sea:
            return Surface(x.round(3), y.round(3), z.round(2))
        # Averaging must not carry a site across the shore. Where two differ, land wins.
        for depth, place in sorted(
            zip(self.depths(*self.sites.T), self.sites.tolist(), strict=True), reverse=True
        ):
            i, j = (
                max(int(np.searchsorted(each, at)) - 1, 0) for each, at in zip((x, y), place, strict=True)
            )
            corners = z[i : i + 2, j : j + 2]
            corners[(corners > 0) != (depth > 0)] = depth
        return Surface(x.round(3), y.round(3), z.round(2), np.array([0, 1 / SEA_RESISTIVITY]))


def find_ground(
    soundings: Sequence[Sounding], frame: Frame, settings: Choices, log: PrepareLog
) -> Ground | None:
    """None if it is to be flat."""
    latitudes, longitudes, heights = np.array([(s.latitude, s.longitude, s.elevation) for s in soundings]).T
    sites = np.transpose(frame.to_grid(latitudes, longitudes))
    if settings.elevation:
        elevation = Elevation.read(settings.elevation, settings.elevation_crs, (latitudes, longitudes))
        _compare(elevation, soundings, log)
        has_sea = settings.sea
        depths: Depths = partial(_from_file, elevation, frame)
    else:
        # Files that do not know a height say 0.
        places, stated = sites[heights != 0], heights[heights != 0]
        has_sea = settings.sea and heights.min() < _LOWEST_LAND
        span = f"the sites are at {heights.min():.0f} to {heights.max():.0f} m"
        if settings.flat or not (has_sea or _steepest(places, stated) > _LEVEL):
            log.decision(f"Ground: flat; {span}")
            return None
        log.decision(f"Ground: through the sites, as no elevation file is given; {span}")
        if settings.sea and not has_sea and heights.min() < -3 * _HEIGHT_ERROR:
            log.warning("sites below sea level are taken to be on dry land; for a sea, give --elevation")
        depths = _kriged(places, -stated)

    if settings.method != "mt2d":
        return Ground(depths, has_sea, sites, (0, 1))
    # A profile need not cross the strike at right angles, so the ground is taken along its own line.
    x, y = sites.T - sites.mean(axis=0)[:, None]
    lean, (north, east) = x @ y / max(y @ y, 1), sites.mean(axis=0)

    def along_line(_: Array, at: Array) -> Array:
        return depths(north + lean * np.clip(at - east, y.min(), y.max()), at)

    return Ground(along_line, has_sea, sites * [0, 1], (1,))


def _from_file(elevation: Elevation, frame: Frame, x: Array, y: Array) -> Array:
    return -elevation.at(*frame.to_globe(x, y))


def _steepest(places: Array, heights: Array) -> float:
    """The greatest slope between two sites that their heights' errors do not explain."""
    if len(places) < 2:
        return 0.0
    distances, nearest = scipy.spatial.KDTree(places).query(places, min(len(places), 9))
    return float(np.max((np.abs(heights[nearest] - heights[:, None]) - 3 * _HEIGHT_ERROR) / (distances + 1)))


def _kriged(places: Array, depths: Array) -> Depths:
    """Smooth ground through the sites (Matérn, ν = 3/2), which levels out beyond them."""
    distances = scipy.spatial.distance.cdist(places, places)
    reach, relief = max(distances.max() / 2, 1), np.ptp(depths)

    def covariance(distances: Array) -> Array:
        return (relief + 1) ** 2 * (1 + distances / reach) * np.exp(-distances / reach)

    # Neighbours whose heights differ by more than ground can rise are met halfway.
    conflict = np.max(np.abs(depths - depths[:, None]) - 1.5 * distances, axis=1)
    errors = np.diag(_HEIGHT_ERROR**2 / 9 + 100 * conflict**2)
    weights = np.linalg.solve(covariance(distances) + errors, depths - depths.mean())

    def at(x: Array, y: Array) -> Array:
        total = np.full(np.shape(y), depths.mean())
        for (north, east), weight in zip(places, weights, strict=True):
            total += weight * covariance(np.hypot(x - north, y - east))
        return np.clip(total, depths.min() - relief / 4, depths.max() + relief / 4)

    return at


def _compare(elevation: Elevation, soundings: Sequence[Sounding], log: PrepareLog) -> None:
    latitudes, longitudes = np.array([(each.latitude, each.longitude) for each in soundings]).T
    covered = elevation.covers(latitudes, longitudes)
    if outside := [each.name for each, ok in zip(soundings, covered, strict=True) if not ok]:
        raise InputError(
            f"it does not reach the sites {', '.join(outside[:6])}{' …' * (len(outside) > 6)}; it must "
            "hold longitude, latitude and height, unless --elevation-crs names other coordinates",
            elevation.path,
        )
    moved = []
    for each, height in zip(soundings, elevation.at(latitudes, longitudes), strict=True):
        if each.elevation and abs(each.elevation - height) > 100:
            log.detail(f"site {each.name} moves from {each.elevation:.0f} m to the ground at {height:.0f} m")
            moved.append(each.name)
    if moved:
        log.warning(
            f"the elevation file differs by over 100 m from the heights of {some(moved)}, and is taken"
        )
