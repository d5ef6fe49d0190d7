"""ModEM's global parameter file (.prm), extended so that it can hold any model.

There are two extensions. A layer that is no short sum of harmonics has the heading `log cells layer DEPTH`
and then a map. After the last layer, the word `Grid:` and a grid file make the model stand alone.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import Field

from modem_core.contracts import Array, Grid, InputPath, Model, ModelFormat
from modem_core.errors import InputError
from modem_core.files import write_text
from modem_core.formats.text import TextFile, first_words, shown
from modem_global_sph.formats.coefficients import Heading, Row, read_block_count, read_rows
from modem_global_sph.formats.grid import grid_text, read_grid, read_map, rows_text
from modem_global_sph.grid import SphericalGrid, spherical
from modem_global_sph.harmonics import basis, degree_of, fit, highest_degree, terms

_DEGREES_TRIED = (0, 10, 20)

_ROUNDING = 1e-10
"""In log10 of resistivity: a smaller difference is none."""


@dataclass(frozen=True)
class FileLayer:
    """Depths are in km. The last layer has no bottom."""

    top: float
    bottom: float
    heading: Heading
    rows: dict[tuple[int, int], Row]
    cells: Array | None = None

    @property
    def degree(self) -> int:
        return max((n for n, _ in self.rows), default=0)

    def values(self, grid: SphericalGrid) -> Array:
        if self.cells is not None:
            return self.cells
        heading = self.heading
        if heading.number("reg", 1.0, place=2) != 1:
            raise heading.text.fault(
                "mixing between layers (reg α β with β ≠ 1) is not supported", heading.line
            )
        decay, weight = heading.number("reg", 0.0), heading.number("weight", 1.0)
        degrees, values = np.transpose([(n, self.rows[n, m].values[0]) for n, m in terms(self.degree)])
        coefficients = weight * (degrees + 1) ** (-decay / 2) * values
        return (basis(grid, self.degree) @ coefficients).reshape(grid.shape[:2])


def read_layers(path: Path, grid: Grid | None) -> tuple[list[FileLayer], SphericalGrid, bool]:
    """Return the layers of a file, their grid, and whether the file holds that grid itself."""
    text = TextFile.read(path)
    marks = (at for at, line in enumerate(text.lines, start=1) if line.strip().lower() == "grid:")
    if mark := next(marks, 0):
        text.line = mark
        grid = read_grid(text)
        text.line, text.lines = 0, text.lines[: mark - 1]
    count = read_block_count(text, "layers")
    if not isinstance(grid, SphericalGrid):
        raise InputError(
            "the file holds no grid, so it needs a [grid] table with name = 'global_sphere'", path
        )

    layers, top = [], 0.0
    for number in range(1, count + 1):
        heading = Heading(text, f"layer {number} of {count}")
        if heading.words[0] not in ("log", "linear"):
            raise text.fault(f"a layer must begin with 'log' or 'linear', not {shown(heading.words[0])}")
        if (bottom := heading.number("layer")) <= top:
            raise text.fault(f"this layer must end below {top:g} km")
        bottom = bottom if number < count else np.inf
        if "cells" in heading.words:
            layers.append(FileLayer(top, bottom, heading, {}, read_map(text, grid, "the layer's cells")))
        else:
            layers.append(FileLayer(top, bottom, heading, read_rows(heading, 1)))
        top = bottom
    if not text.at_end():
        raise text.fault(f"the file goes on beyond the {count} layers that its first line counts")
    return layers, grid, bool(mark)


class ParameterFile(ModelFormat):
    """ModEM's global .prm: layers of spherical harmonics (or here also of cells) of log10 resistivity."""

    name = "global_prm"
    methods = ("global_sph",)

    base: InputPath | None = Field(
        None, description="ModEM's base model: files that hold no grid of their own are changes to it"
    )

    @classmethod
    def recognises(cls, path: Path) -> bool:
        starts = ([word.lower() for word in words[:3]] for words in first_words(path, 1))
        return ["format:", "harmonic", "layers"] in starts

    def read(self, path: Path, grid: Grid | None = None) -> Model:
        layers, grid, whole = read_layers(path, grid)
        base = None if whole or self.base is None else ParameterFile().read(self.base, grid)
        if base and not grid.matches(base.grid):
            raise InputError("the base model has another grid", self.base)

        resistivity = np.empty(grid.shape)
        for layer in layers:
            inside = grid.layers_between(layer.top, layer.bottom)
            with np.errstate(all="ignore"):
                values = layer.values(grid)[..., None]
                if layer.heading.words[0] == "log":
                    values = 10**values / (base.conductivity[..., inside] if base else 1)
                elif base:
                    values = values + 1 / base.conductivity[..., inside]
            if not np.all((values > 1e-100) & (values < 1e100)):
                raise InputError(
                    "this layer's resistivity is not positive and finite", path, layer.heading.line
                )
            resistivity[..., inside] = values
        return Model(grid, {"conductivity": 1 / resistivity})

    def write(self, path: Path, model: Model) -> None:
        grid = spherical(model.grid, f"the format '{self.name}'")
        values = -np.log10(model.conductivity).reshape(-1, grid.shape[2])
        lasts = np.flatnonzero(np.r_[abs(np.diff(values)).max(axis=0) > _ROUNDING, True])
        expansions = _expansions(grid, values[:, lasts])

        degrees = [degree_of(each) for each in expansions.values()]
        blocks = [f"Format: harmonic layers {len(lasts)} degree {max(degrees, default=0)}\n"]
        for index, last in enumerate(lasts):
            depth = f"layer {grid.depths[last + 1] / 1e3:.13g}"
            if index in expansions:
                degree = degree_of(expansions[index])
                pairs = zip(terms(degree), expansions[index].round(12) + 0.0, strict=True)
                rows = "".join(f"{n:3} {m:3} {value:16.12f}  -20  20  range\n" for (n, m), value in pairs)
                blocks.append(f"log degree {degree} {depth}\n  l   m            value  min max\n{rows}")
            else:
                blocks.append(
                    f"log cells {depth}\n" + rows_text(list(values[:, last].reshape(grid.shape[:2])))
                )
        write_text(path, "\n".join([*blocks, f"Grid:\n{grid_text(grid)}"]))


def _expansions(grid: SphericalGrid, maps: Array) -> dict[int, Array]:
    """The coefficients of each column of `maps` that is exactly a short sum of harmonics."""
    found: dict[int, Array] = {}
    for degree in sorted({min(each, highest_degree(grid)) for each in _DEGREES_TRIED}):
        if len(found) == maps.shape[1]:
            break
        functions = basis(grid, degree)
        coefficients = fit(grid, functions, maps)
        for index in np.flatnonzero(abs(functions @ coefficients - maps).max(axis=0) < _ROUNDING).tolist():
            last = np.flatnonzero(abs(coefficients[:, index]) > _ROUNDING).max(initial=0)
            found.setdefault(index, coefficients[: (terms(degree)[last][0] + 1) ** 2, index])
    return found
