"""An inversion of only some of the cells."""

import numpy as np
from pydantic import Field, PositiveFloat

from modem_core.classic.formats.covariance_file import read_covariance
from modem_core.contracts import Array, Grid, InputPath, Model, ModelMapping, Parametrisation
from modem_core.errors import InputError
from modem_core.grids.coordinates import cell_centres
from modem_core.mappings.blocks import by_property, cell_arrays
from modem_core.mappings.scales import holding
from modem_core.maps import Chain

Range = tuple[float, float] | None


class Region(ModelMapping):
    """Only cells whose centres lie in a box may change. All others keep the prior's values."""

    name = "region"
    stage = "properties"

    x: Range = Field(None, description="from and to, in m; by default the whole grid")
    y: Range = Field(None, description="from and to, in m")
    depth: Range = Field(None, description="from and to, as z in m")
    longitude: Range = Field(None, description="on the sphere: from west to east, in degrees")
    latitude: Range = Field(None, description="on the sphere: from south to north, in degrees")
    sea: PositiveFloat | None = Field(
        None, description="cells of the prior below this resistivity in Ωm are fixed"
    )
    file: InputPath | None = Field(None, description="a ModEM covariance file, whose masks 0 and 9 are fixed")

    def parametrise(self, model: Model) -> Parametrisation:
        held = ~self._box(model.grid)
        if self.sea:
            held |= model.conductivity > 1 / self.sea
        if self.file:
            held |= read_covariance(self.file, model.grid.shape).frozen
        if held.all():
            raise InputError("the region holds no cell")
        names = cell_arrays(model, self.name)
        return by_property(
            model, {name: holding(held, model.properties[name], (np.asarray, Chain())) for name in names}
        )

    def _box(self, grid: Grid) -> Array:
        axes, inside = cell_centres(grid), np.ones(grid.shape, bool)
        for name in ("x", "y", "depth", "longitude", "latitude"):
            if (limits := getattr(self, name)) is None:
                continue
            if name not in axes:
                raise InputError(f"a {grid.kind} grid has no axis {name}; it has {', '.join(axes) or 'none'}")
            centres, (start, end) = axes[name], limits
            if name == "longitude":
                centres, end = start + (centres - start) % 360, end + 360 * (end < start)
            within = (centres >= start) & (centres <= end)
            if not within.any():
                raise InputError(f"no cell has its centre between {name} = {limits[0]:g} and {limits[1]:g}")
            inside &= within
        return inside
