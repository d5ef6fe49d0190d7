"""Structured grids for ParaView, with X east, Y north and Z up."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_core.exports.values import UNPLACED, Field
from modem_core.files import atomic
from modem_core.geography.frame import Frame
from modem_core.plots.cuts import north_up
from modem_core.plots.view import View

_EARTH_RADIUS = 6371e3


def write_vtk(path: Path, view: View, fields: Sequence[Field], frame: Frame | None, crs: str | None) -> str:
    """Write XML for `.vts`, and otherwise the legacy format. Returns a phrase about the coordinates."""
    points, placing = _corners(view, frame, crs)
    # VTK's first index runs fastest, and its cells have positive volume only if the third runs upwards.
    size = points.shape[:3]
    points = points[:, :, ::-1].transpose(2, 1, 0, 3)
    cells = {field.name: field.cells[:, :, ::-1].T for field in fields}
    with atomic(path) as scratch:
        scratch.write_bytes(
            (_xml if path.suffix.lower() == ".vts" else _legacy)(size, points, cells, placing)
        )
    return placing


def _corners(view: View, frame: Frame | None, crs: str | None) -> tuple[Array, str]:
    right, up, depth = np.meshgrid(*view.walls, indexing="ij")
    if view.is_spherical:
        radius, east, north = _EARTH_RADIUS - depth, np.radians(right), np.radians(up)
        outwards = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        return np.stack(outwards, axis=-1) * radius[..., None], "in metres from the Earth's centre"
    if frame is None:
        if crs not in (None, "local"):
            raise InputError("the model does not say where it lies; give --origin LAT LON as well as --crs")
        return np.stack([*north_up(right, up, view.rotation), -depth], axis=-1), UNPLACED
    heights = frame.elevation - depth
    if crs == "local":
        placing = f"in metres from latitude {frame.latitude:g}, longitude {frame.longitude:g}"
        return np.stack([*frame.to_map(up, right), heights], axis=-1), placing

    latitudes, longitudes = frame.to_globe(up[:, :, 0], right[:, :, 0])
    import pyproj

    crs = crs or f"EPSG:{(32601 if frame.latitude >= 0 else 32701) + int((frame.longitude + 180) % 360 // 6)}"
    try:
        east, north = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(
            longitudes, latitudes
        )
    except pyproj.exceptions.ProjError:
        raise InputError(f"'{crs}' is not a known coordinate system; try the form EPSG:32754") from None
    if not np.isfinite([east, north]).all():
        raise InputError(f"the grid reaches beyond {crs}; use --crs local")
    points = np.stack(np.broadcast_arrays(east[..., None], north[..., None], heights), axis=-1)
    return points, f"in {crs} ({pyproj.CRS(crs).name}) with heights above sea level"


def _legacy(size: Sequence[int], points: Array, cells: dict[str, Array], title: str) -> bytes:
    count = int(np.prod(np.subtract(size, 1)))
    parts = [
        f"# vtk DataFile Version 3.0\nModel {title[:200]}\nBINARY\nDATASET STRUCTURED_GRID".encode(),
        f"DIMENSIONS {' '.join(map(str, size))}\nPOINTS {points.size // 3} double".encode(),
        points.astype(">f8").tobytes(),
        f"CELL_DATA {count}\nFIELD cells {len(cells)}".encode(),
    ]
    for name, values in cells.items():
        parts += [f"{name.replace(' ', '_')} 1 {count} double".encode(), values.astype(">f8").tobytes()]
    return b"\n".join(parts) + b"\n"


def _xml(size: Sequence[int], points: Array, cells: dict[str, Array], title: str) -> bytes:
    def array(values: Array, attributes: str) -> str:
        raw = values.astype("<f8").tobytes()
        text = base64.b64encode(len(raw).to_bytes(8, "little") + raw).decode()
        return f'<DataArray type="Float64" format="binary" {attributes}>{text}</DataArray>'

    extent = " ".join(f"0 {count - 1}" for count in size)
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="StructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64">',
        f"<!-- Model {escape(title).replace('--', '')} -->",
        f'<StructuredGrid WholeExtent="{extent}"><Piece Extent="{extent}">',
        "<Points>" + array(points, 'NumberOfComponents="3"') + "</Points>",
        "<CellData>",
        *(array(values, f"Name={quoteattr(name)}") for name, values in cells.items()),
        "</CellData></Piece></StructuredGrid></VTKFile>\n",
    ]
    return "\n".join(lines).encode()
