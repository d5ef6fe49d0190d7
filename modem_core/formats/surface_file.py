"""A table of points on the ground or the sea floor, in the frame of the model."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import scipy

from modem_core.errors import InputError
from modem_core.formats.table import Columns
from modem_core.grids.surface import Surface, halved
from modem_core.grids.tensor import TensorGrid

_POINTS = Columns(
    required=("y",), optional=("x", "z", "height"), aliases={"depth": "z", "elevation": "height"}
)


def read_surface(path: Path, grid: TensorGrid) -> Surface:
    """Read a profile along y, a whole lattice, or scattered points, which are interpolated to the grid."""
    table = _POINTS.read(path)
    if ("z" in table.columns) == ("height" in table.columns):
        raise table.file.fault("the header needs either z (m, positive down) or height (m, positive up)")
    key, sign = ("z", 1) if "z" in table.columns else ("height", -1)
    depths: dict[tuple[float, float], float] = {}
    for row in table:
        place = row.number("x") if "x" in table.columns else 0.0, row.number("y")
        if depths.setdefault(place, sign * row.number(key)) != sign * row.number(key):
            raise table.file.fault(f"this place was given another {key} before")
    if not depths:
        raise InputError("the table holds no point", path)
    places, z = np.array(list(depths)), np.array(list(depths.values()))
    (x, i), (y, j) = (np.unique(along, return_inverse=True) for along in places.T)
    if len(x) * len(y) == len(z):
        return Surface(x, y, z[np.lexsort((j, i))])

    x, y = (halved(walls) for walls in grid.nodes[:2])
    wanted = tuple(np.meshgrid(x, y, indexing="ij"))
    try:
        inside = scipy.interpolate.griddata(places, z, wanted)
    except scipy.spatial.QhullError:
        raise InputError(
            "the points lie on a line; for a profile along y, leave out the column x", path
        ) from None
    nearest = scipy.interpolate.griddata(places, z, wanted, "nearest")
    return Surface(x, y, np.where(np.isnan(inside), nearest, inside).round(3))
