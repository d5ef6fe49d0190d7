"""Binary grids of heights: GeoTIFF and netCDF."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_core.geography.crs import WGS84, library
from modem_core.geography.spelling import FOOT, length_unit

_MOST_PIXELS = 1_000_000_000
_USER_DEFINED = 32767
_EAST = re.compile(r"lon(g|gitude)?|x|east(ing)?", re.IGNORECASE)
_NORTH = re.compile(r"lat(itude)?|y|north(ing)?", re.IGNORECASE)
_HEIGHT = re.compile(r"z|band1|dem|.*(elev|topo|height|altitude|bath|depth).*", re.IGNORECASE)


class Raster(NamedTuple):
    """Heights in m are `offset + scale * values`."""

    east: Array
    north: Array
    """Of the middles of the cells, in either order."""
    values: Any
    """North by east, or `transposed`. It need only take slices, so a huge one is not read whole."""
    crs: str | None = None
    holes: tuple[float, ...] = ()
    scale: float = 1.0
    offset: float = 0.0
    transposed: bool = False


@contextmanager
def binary_raster(path: Path) -> Iterator[Raster | None]:
    """None for a file of any other kind."""
    with path.open("rb") as file:
        start = file.read(4)
    readers = {
        b"II*\0": _geotiff,
        b"MM\0*": _geotiff,
        b"II+\0": _geotiff,
        b"MM\0+": _geotiff,
        b"\x89HDF": _netcdf4,
    }
    reader = _netcdf3 if start[:3] == b"CDF" and start[3:] < b" " else readers.get(start)
    if reader is None:
        yield None
        return
    try:
        with reader(path) as raster:
            yield raster
    except InputError:
        raise
    except Exception as error:  # The libraries let through whatever a damaged file makes them meet.
        raise InputError(
            f"it is damaged, or of a kind that cannot be read: {str(error)[:200]}", path
        ) from error


@contextmanager
def _geotiff(path: Path) -> Iterator[Raster]:
    logging.getLogger("tifffile").setLevel(logging.CRITICAL)
    with library("tifffile", "GeoTIFF files").TiffFile(path) as file:
        page = file.pages[0]
        keys = page.geotiff_tags or {}
        tags = {code: page.tags.valueof(code) for code in (33550, 33922, 34264, 42112, 42113)}
        if page.samplesperpixel > 2 or page.photometric == 3:
            raise InputError("it is a picture in colour, not a grid of heights", path)
        if page.imagelength * page.imagewidth > _MOST_PIXELS:
            raise InputError(f"it has over {_MOST_PIXELS:,} cells; cut it to the survey's region", path)
        values = _pixels(path, page)

    if tags[34264]:
        dx, skew_x, _, x, skew_y, dy, _, y = tags[34264][:8]
        if skew_x or skew_y:
            raise InputError("its rows do not run east; warp it to a north-up grid, as gdalwarp does", path)
    elif tags[33550] and tags[33922]:
        (dx, dy), (column, row, _, x, y) = np.multiply(tags[33550][:2], [1, -1]), tags[33922][:5]
        x, y = x - column * dx, y - row * dy
    else:
        raise InputError("it does not say where it lies, so it is a TIFF but no GeoTIFF", path)
    middle = 0.0 if keys.get("GTRasterTypeGeoKey") == 2 else 0.5  # 2: the position is that of a cell's middle

    projected = keys.get("GTModelTypeGeoKey") == 1 or "ProjectedCSTypeGeoKey" in keys
    code = int(keys.get("ProjectedCSTypeGeoKey" if projected else "GeographicTypeGeoKey", _USER_DEFINED))
    items = dict(re.findall(r'role="(scale|offset|unittype)"[^>]*>([^<]*)', tags[42112] or ""))
    unit = FOOT if keys.get("VerticalUnitsGeoKey") in (9002, 9003) else _unit(items.get("unittype", ""))
    yield Raster(
        x + dx * (np.arange(values.shape[1]) + middle),
        y + dy * (np.arange(values.shape[0]) + middle),
        values,
        f"EPSG:{code}" if 0 < code < _USER_DEFINED else None,
        (float(tags[42113].replace(",", ".")),) if tags[42113] else (),
        unit * float(items.get("scale", 1)),
        unit * float(items.get("offset", 0)),
    )


def _pixels(path: Path, page: Any) -> Array:
    """tifffile needs imagecodecs for LZW, ZSTD and floating-point predictors. Pillow has those built in."""
    try:
        values = page.asarray()
    except (ValueError, ImportError, KeyError, NotImplementedError) as error:
        if not isinstance(error, ImportError) and "imagecodecs" not in str(error):
            raise
        if page.dtype not in (np.float32, np.int32, np.int16, np.uint16) or page.parent.byteorder == ">":
            raise InputError("its compression needs imagecodecs: pip install imagecodecs", path) from None
        from PIL.TiffImagePlugin import TiffImageFile

        with TiffImageFile(path) as image:
            values = np.asarray(image)
    return values if values.ndim == 2 else values.take(0, page.axes.index("S"))


def _unit(word: str) -> float:
    return FOOT if re.search("f(oo|ee)?t", word.lower()) else length_unit(word) or 1.0


class _Variable(NamedTuple):
    values: Any
    dimensions: tuple[str, ...]
    attributes: Mapping[str, Any]

    def text(self, key: str) -> str:
        value = self.attributes.get(key, "")
        return value.decode(errors="replace") if isinstance(value, bytes) else str(value)

    def numbers(self, *keys: str) -> list[float]:
        return [
            float(each) for key in keys if key in self.attributes for each in np.ravel(self.attributes[key])
        ]


@contextmanager
def _netcdf3(path: Path) -> Iterator[Raster]:
    with scipy.io.netcdf_file(path, mmap=False) as file:
        found = file.variables.items()
        yield _grid(
            path, {name: _Variable(each.data, each.dimensions, each._attributes) for name, each in found}
        )


@contextmanager
def _netcdf4(path: Path) -> Iterator[Raster]:
    import h5py

    with h5py.File(path, "r") as file:
        own = (name for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink))
        arrays = {name: file[name] for name in own if isinstance(file[name], h5py.Dataset)}
        variables = {}
        for name, each in arrays.items():
            dimensions = tuple(scales[0].name[1:] if len(scales) else "" for scales in each.dims)
            variables[name] = _Variable(each, dimensions if each.ndim > 1 else (name,), each.attrs)
        yield _grid(path, variables)


def _grid(path: Path, variables: Mapping[str, _Variable]) -> Raster:
    """The heights among the variables of a file that keeps the CF conventions, as GEBCO's and GMT's do."""

    def runs(name: str, pattern: re.Pattern[str], axis: str, units: str) -> bool:
        each = variables.get(name)
        return bool(
            each and (pattern.fullmatch(name) or each.text("axis") == axis or units in each.text("units"))
        )

    def is_map(east: str, north: str) -> bool:
        return runs(east, _EAST, "X", "east") and runs(north, _NORTH, "Y", "north")

    def flat(each: _Variable) -> _Variable:
        """Without a leading axis of one band or time."""
        if len(each.dimensions) == 3 and len(each.values) == 1:
            return _Variable(each.values[0], each.dimensions[1:], each.attributes)
        return each

    maps = {
        name: each
        for name, each in zip(variables, map(flat, variables.values()), strict=True)
        if len(each.dimensions) == 2 and (is_map(*each.dimensions) or is_map(*each.dimensions[::-1]))
    }
    names = list(maps) if len(maps) == 1 else [name for name in maps if _HEIGHT.fullmatch(name)]
    if len(names) != 1:
        had = f"; its grids are {', '.join(maps)}" if maps else " over longitude and latitude, or x and y"
        raise InputError(f"it must hold one grid of heights{had}", path)
    grid = maps[names[0]]
    transposed = is_map(*grid.dimensions)
    east, north = (variables[name] for name in grid.dimensions[:: 1 if transposed else -1])

    mapping = variables.get(grid.text("grid_mapping"))
    crs = mapping and (mapping.text("crs_wkt") or mapping.text("spatial_ref"))
    in_degrees = "degree" in east.text("units") or grid.dimensions[not transposed].lower().startswith("lon")
    down = grid.text("positive").lower() == "down" or (
        "depth" in names[0].lower() and not grid.text("positive")
    )
    if down and not grid.text("positive"):  # A 'depth' is as often a height.
        sample = np.asarray(grid.values[:: len(grid.values) // 200 + 1], float)
        down = np.median(sample[np.abs(sample) < 9000]) > 0
    unit = _unit(grid.text("units")) * (-1 if down else 1)
    axes = (
        np.asarray(each.values[:], float) * (1000 if each.text("units") == "km" else 1)
        for each in (east, north)
    )
    return Raster(
        next(axes),
        next(axes),
        grid.values,
        crs or (WGS84 if in_degrees else None),
        tuple(grid.numbers("_FillValue", "missing_value")),
        unit * [*grid.numbers("scale_factor"), 1.0][0],
        unit * [*grid.numbers("add_offset"), 0.0][0],
        transposed,
    )
