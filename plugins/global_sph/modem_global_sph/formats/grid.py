"""ModEM's global grid file (.grd), and its map of surface conductance."""

from pathlib import Path

import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_core.formats.text import TextFile
from modem_global_sph.grid import RADIUS, SphericalGrid
from modem_global_sph.mesh import air_radii


def read_grid(text: TextFile) -> SphericalGrid:
    """Read a grid at the cursor. Its air is left out, since the method adds its own."""
    sizes = text.integers(5, "the numbers of longitudes, colatitudes, and air, crust and earth layers")
    text.require(sizes >= 0, "a number of cells cannot be negative")
    n_longitudes, n_colatitudes, air, crust, earth = sizes.tolist()
    text.check_size((n_longitudes, n_colatitudes, crust + earth))

    widths = text.numbers(n_longitudes, "the widths in longitude")
    text.require(widths > 0, "the widths in longitude must be positive")
    colatitudes = text.numbers(n_colatitudes + 1, "the colatitudes")
    text.require(np.diff(colatitudes, prepend=-1) > 0, "the colatitudes must rise")
    radii = 1e3 * text.numbers(air + crust + earth + 1, "the radii")
    text.require(np.diff(radii, prepend=np.inf) < 0, "the radii must fall")
    at_surface = (np.arange(len(radii)) != air) | (abs(radii - RADIUS) < 1)
    text.require(at_surface, f"the radius below the {air} air layers must be {RADIUS / 1e3:g} km")
    try:
        return SphericalGrid(
            np.r_[0, widths.cumsum()], colatitudes, (radii[air] - radii[air:]).round(5), crust
        )
    except InputError as error:
        raise InputError(error.cause, text.path) from error


def grid_text(grid: SphericalGrid) -> str:
    air, (n_longitudes, n_colatitudes, layers) = air_radii(grid).round(), grid.shape
    lists = np.diff(grid.longitudes), grid.colatitudes, np.r_[air, RADIUS - grid.depths] / 1e3
    sizes = f"{n_longitudes} {n_colatitudes} {len(air)} {grid.crust} {layers - grid.crust}\n"
    return "\n".join(
        [sizes, *(rows_text([each[at : at + 10] for at in range(0, len(each), 10)]) for each in lists)]
    )


def rows_text(rows: list[Array]) -> str:
    return "".join(" ".join(f"{value:.13g}" for value in row.tolist()) + "\n" for row in rows)


def read_map(text: TextFile, grid: SphericalGrid, what: str) -> Array:
    """Read one value per cell of a layer at the cursor: a row for each longitude, from north to south."""
    shape = grid.shape[:2]
    return text.numbers(shape[0] * shape[1], what, run=shape[1]).reshape(shape)


def read_conductance(path: Path, grid: SphericalGrid) -> Array:
    """Read a thin-sheet file, in S."""
    text = TextFile.read(path)
    conductance = read_map(text, grid, "the conductances")
    text.require(conductance.ravel() > 0, "the conductances must be positive")
    if not text.at_end():
        raise text.fault(f"the map goes on beyond the grid's {grid.shape[0]} longitudes")
    return conductance
