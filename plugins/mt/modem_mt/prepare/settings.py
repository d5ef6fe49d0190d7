"""The choices that a user may make. Whatever is left open is decided from the data."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from modem_core.contracts import InputPath, PrepareLog, Preparer


class Settings(Preparer):
    """MT field files to data, grid, prior and covariance."""

    name = "mt"
    methods = ("mt3d", "mt2d")
    default = True

    method: Literal["mt3d", "mt2d"] = Field("mt3d", description="mt2d is for a profile")
    rotation: float | None = Field(
        None, description="degrees east of north of the x axis; by default 0, or in 2-D the strike"
    )

    periods: list[PositiveFloat] | None = Field(None, description="the periods in s, such as 0.1,1,10")
    shortest: PositiveFloat | None = Field(None, description="the shortest period, in s")
    longest: PositiveFloat | None = Field(None, description="the longest period, in s")
    per_decade: Annotated[float, Field(gt=0, le=50)] | None = Field(
        None, description="periods per decade; by default 2.5, or 5 in 2-D"
    )

    floor: float = Field(0.05, ge=0, le=1, description="the least error of the impedance, as a fraction")
    floor_of: Literal["row", "mean"] = Field(
        "row", description="'row': of |Zxy| for Zxx and Zxy, and of |Zyx| for the rest; 'mean': of √|Zxy Zyx|"
    )
    tipper_floor: NonNegativeFloat = Field(0.03, description="the least error of the tipper")
    tipper: bool = Field(True, description="whether to use the tipper")

    cell: PositiveFloat | None = Field(None, description="cell width among the sites, in m")
    resistivity: PositiveFloat | None = Field(
        None, description="of the prior, in Ωm; by default from the data"
    )
    elevation: InputPath | None = Field(None, description="topography and bathymetry: XYZ or ESRI ASCII grid")
    elevation_crs: str = Field("EPSG:4326", description="the coordinates of the elevation file")
    sea: bool = Field(True, description="whether ground below sea level is under water")

    def write(self, source: Path, folder: Path, log: PrepareLog) -> str:
        from modem_mt.prepare.project import write_run

        return write_run(source, folder, self, log)
