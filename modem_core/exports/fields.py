"""A file of fields as vectors in the cells of a model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from modem_core.classic.formats.field_file import FieldFile
from modem_core.contracts import Array, Grid
from modem_core.errors import InputError
from modem_core.grids import TensorGrid


def cell_fields(path: Path, grid: Grid, periods: Sequence[float]) -> Iterator[tuple[str, Array]]:
    """Yield named arrays (nx, ny, nz, 3) along the grid's axes: E in V/m and B in T, for exp(+iωt)."""
    file = FieldFile.open(path)
    mesh = file.mesh
    if not isinstance(grid, TensorGrid) or not all(
        theirs[0] < mine[0] and mine[-1] < theirs[-1]
        for mine, theirs in zip(grid.centres, mesh.nodes, strict=True)
    ):
        raise InputError("these fields do not cover the model's grid", path)
    centres = np.stack(np.meshgrid(*grid.centres, indexing="ij"), axis=-1).reshape(-1, 3)
    samplings = {
        "E": [mesh.electric(axis, centres) for axis in range(3)],
        "B": [mesh.curl(axis, centres) for axis in range(3)],
    }
    for period in [file.periods[file.index(each)] for each in periods] or sorted(file.periods):
        for source, field in zip("xy", file.field(period), strict=True):
            # curl E = −iω B
            for name, factor in ("E", 1), ("B", 1j * period / (2 * np.pi)):
                vectors = factor * np.stack([each @ field for each in samplings[name]], axis=-1)
                for part, values in ("real", vectors.real), ("imag", vectors.imag):
                    yield f"{name}_{part}_{period:.6g}s_source_{source}", values.reshape(*grid.shape, 3)
