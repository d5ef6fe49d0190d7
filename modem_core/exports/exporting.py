"""Choosing the writer by the file's name, and the map frame from what the files say."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from modem_core.contracts import Scene
from modem_core.errors import InputError
from modem_core.exports.netcdf import write_netcdf
from modem_core.exports.table import write_csv
from modem_core.exports.values import Field
from modem_core.exports.vtk import write_vtk
from modem_core.geography.frame import Frame
from modem_core.plots.style import resistivity
from modem_core.plots.uncertainty import measures
from modem_core.plots.view import View, conductivities

SUFFIXES = (".vtk", ".vts", ".nc", ".csv")


def export(
    scene: Scene, target: Path, origin: tuple[float, float] | None = None, crs: str | None = None
) -> str:
    """Write the scene's model or data in the format that `target` ends in, and return a sentence about it.

    `origin` is the latitude and longitude of x = y = 0, for files that `modem prepare` did not make.
    `crs` names the coordinates for VTK: by default the origin's UTM zone, or 'local' for metres from it.
    """
    suffix = target.suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"an export's name ends in {', '.join(SUFFIXES)}", target)
    if suffix == ".csv":
        if not scene.fits:
            raise InputError("CSV is for data; write a model as .nc, .vtk or .vts", target)
        return f"wrote {write_csv(target, scene.fits):,} rows to {target}"
    if scene.model is None:
        raise InputError("this format is for models; write data as .csv", target)

    view = View(scene.model)
    frame = Frame.noted_in([scene.model.notes, *(fit.observed.notes for fit in scene.fits)])
    if origin:
        if not (abs(origin[0]) <= 90 and abs(origin[1]) <= 360):
            raise InputError(f"latitude {origin[0]:g}, longitude {origin[1]:g} is no place on Earth")
        frame = Frame(*origin, view.rotation)
    if view.axes[0].unit != "m":
        frame = None
    fields = list(_fields(scene, view))
    if suffix == ".nc":
        placing = write_netcdf(target, view, fields, frame)
    else:
        placing = write_vtk(target, view, fields, frame, crs)
    return f"wrote {', '.join(field.name for field in fields)} to {target}, {placing}"


def _fields(scene: Scene, view: View) -> Iterator[Field]:
    model, names = view.model, conductivities(view.model)
    for name in names:
        cells = view.oriented(resistivity(model.properties[name]))
        own = name.replace("conductivity", "resistivity")
        title = own.replace("_", " along ")
        yield Field(own, title, "ohm m", cells)
        yield Field(f"log10_{own}", f"log10 of {title} in ohm m", "1", np.log10(cells))
    for name, cells in model.properties.items():
        if model.in_cells(name) and name not in names:
            yield Field(name, name, "1", view.oriented(cells))
    for name, caption, cells in measures(scene):
        yield Field(
            name, caption.replace("₁₀", "10").lower(), "1", np.where(view.air, np.nan, view.oriented(cells))
        )
