"""The `[grid]` table of a spherical Earth."""

import math
from collections.abc import Mapping
from dataclasses import replace

from pydantic import Field, PositiveFloat, PositiveInt

from modem_core.contracts import Array, Grid, GridMaker, InputPath
from modem_core.errors import InputError
from modem_core.formats.text import MAX_CELLS, TextFile
from modem_global_sph.formats.grid import read_grid
from modem_global_sph.grid import LAYERS, SphericalGrid, spherical


class Sphere(GridMaker):
    """A spherical Earth in cells of longitude, colatitude and depth, over a perfectly conducting core."""

    name = "global_sphere"

    file: InputPath | None = Field(None, description="ModEM .grd file, in place of the other options")
    spacing: float = Field(5.0, ge=0.25, le=45, description="cell size in degrees")
    layers: list[tuple[PositiveFloat, PositiveInt]] | None = Field(
        None,
        min_length=1,
        description="pairs of depth in km and number of equal cells down to it; the first is the crust. "
        "By default 51 cells down to 2871 km, or for a survey's grid those of the model",
    )

    def build(self, base: Grid | None) -> SphericalGrid:
        if self.file:
            if self.layers or self.spacing != Sphere().spacing:
                raise InputError("give either a grid file, or spacing and layers")
            return read_grid(TextFile.read(self.file))

        layers = self.layers or LAYERS
        if 2 * math.ceil(180 / self.spacing) ** 2 * sum(count for _, count in layers) > MAX_CELLS:
            raise InputError(f"this grid is beyond the limit of {MAX_CELLS:,} cells")
        grid = SphericalGrid.regular(self.spacing, layers)
        if base is None or self.layers:
            return grid
        base = spherical(base, f"the grid '{self.name}'")
        return replace(grid, depths=base.depths, crust=base.crust)

    @classmethod
    def restore(cls, arrays: Mapping[str, Array]) -> SphericalGrid:
        return SphericalGrid(
            arrays["longitudes"], arrays["colatitudes"], arrays["depths"], int(arrays["crust"])
        )
