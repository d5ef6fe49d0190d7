"""Elevation files: XYZ points, or an ESRI ASCII grid. Heights are in m above sea level."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Array
from modem_core.errors import InputError

Surface = Callable[[Array, Array], Array]
Box = tuple[float, float, float, float]


@dataclass(frozen=True)
class Elevation:
    """Heights anywhere. Beyond the file's edges, and in its holes, the nearest value holds."""

    path: Path
    surface: Surface
    box: Box
    """West, east, south and north, in the file's coordinates."""
    transformer: Any

    @classmethod
    def read(cls, path: Path, crs: str) -> Elevation:
        """`crs` names the file's coordinates, which are east first: longitude then latitude by default."""
        import pyproj

        try:
            transformer = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise InputError(f"'{crs}' is not a known coordinate system; try the form EPSG:32754") from None
        lines = path.read_text(encoding="utf-8-sig", errors="replace").replace(",", " ").splitlines()
        is_grid = "".join(lines[:3]).lstrip().lower().startswith(("ncols", "nrows"))
        return cls(path, *(_esri if is_grid else _xyz)(path, lines), transformer)

    def _own(self, latitudes: Array, longitudes: Array) -> tuple[Array, Array]:
        east, north = self.transformer.transform(longitudes, latitudes)
        if self.transformer.target_crs.is_geographic:
            middle = (self.box[0] + self.box[1]) / 2
            east = middle + (east - middle + 180) % 360 - 180
        return east, north

    def covers(self, latitudes: Array, longitudes: Array) -> Array:
        east, north = self._own(latitudes, longitudes)
        return (self.box[0] <= east) & (east <= self.box[1]) & (self.box[2] <= north) & (north <= self.box[3])

    def at(self, latitudes: Array, longitudes: Array) -> Array:
        return self.surface(*self._own(latitudes, longitudes))


def _numbers(path: Path, line: int, text: str) -> Array:
    try:
        return np.array(text.split(), float)
    except ValueError:
        raise InputError(f"expected numbers, found '{text.strip()[:40]}'", path, line) from None


def _esri(path: Path, lines: list[str]) -> tuple[Surface, Box]:
    header: dict[str, float] = {}
    rows = [np.empty(0)]
    for line, text in enumerate(lines, 1):
        words = text.lower().split()
        if len(rows) == 1 and len(words) == 2 and words[0][0].isalpha():
            header[words[0]] = float(_numbers(path, line, words[1])[0])
        elif words:
            rows.append(_numbers(path, line, text))
    heights = np.concatenate(rows)

    def centres(axis: str, count: str) -> tuple[Array, float]:
        step = header.get(f"d{axis}") or header["cellsize"]
        first = (
            header[f"{axis}llcenter"] if f"{axis}llcenter" in header else header[f"{axis}llcorner"] + step / 2
        )
        if not (step > 0 and 2 <= header[count] <= heights.size):
            raise InputError(f"its {count} or cellsize does not fit its {heights.size} heights", path)
        return first + step * np.arange(int(header[count])), step / 2

    try:
        (east, dx), (north, dy) = centres("x", "ncols"), centres("y", "nrows")
    except KeyError as error:
        raise InputError(f"its header lacks {error.args[0]}", path) from None
    if heights.size != len(north) * len(east):
        raise InputError(f"it has {heights.size} heights for {len(north)} rows of {len(east)}", path)
    heights = np.where(heights == header.get("nodata_value", -9999), np.nan, heights)
    box = (east[0] - dx, east[-1] + dx, north[0] - dy, north[-1] + dy)
    return _gridded(path, east, north, heights.reshape(len(north), -1)[::-1].T), box


def _xyz(path: Path, lines: list[str]) -> tuple[Surface, Box]:
    rows: list[Array] = []
    for line, text in enumerate(lines, 1):
        start = text.lstrip()[:1]
        if start in ("", "#") or (not rows and (start.isalpha() or start == '"')):
            continue
        rows.append(_numbers(path, line, text))
        if len(rows[-1]) != 3 or not np.isfinite(rows[-1][:2]).all():
            raise InputError(
                "expected three numbers: east or longitude, north or latitude, height", path, line
            )
    points = np.reshape(rows, (-1, 3))
    points = points[np.abs(points[:, 2]) < 12000]  # Larger numbers mark holes.
    (east, i), (north, j) = (np.unique(points[:, axis], return_inverse=True) for axis in (0, 1))
    if min(len(east), len(north)) < 2:
        raise InputError("its points do not cover an area", path)
    box = (east[0], east[-1], north[0], north[-1])
    if len(east) * len(north) <= 4 * len(points):
        heights = np.full((len(east), len(north)), np.nan)
        heights[i, j] = points[:, 2]
        return _gridded(path, east, north, heights), box

    try:
        linear = scipy.interpolate.LinearNDInterpolator(points[:, :2], points[:, 2])
    except scipy.spatial.QhullError:
        raise InputError("its points do not cover an area", path) from None
    nearest = scipy.interpolate.NearestNDInterpolator(points[:, :2], points[:, 2])

    def surface(x: Array, y: Array) -> Array:
        inside = linear(x, y)
        return np.where(np.isnan(inside), nearest(x, y), inside)

    return surface, box


def _gridded(path: Path, east: Array, north: Array, heights: Array) -> Surface:
    holes = ~np.isfinite(heights)
    if holes.all():
        raise InputError("it holds no heights", path)
    if holes.any():
        nearest = scipy.ndimage.distance_transform_edt(holes, return_distances=False, return_indices=True)
        heights = heights[tuple(nearest)]
    linear = scipy.interpolate.RegularGridInterpolator((east, north), heights)
    return lambda x, y: linear((np.clip(x, east[0], east[-1]), np.clip(y, north[0], north[-1])))
