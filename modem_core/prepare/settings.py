"""The choices that a user may make. Whatever is left open is decided from the data."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from modem_core.contracts import InputPath, Options


class Settings(Options):
    """The options of `modem prepare`."""

    method: Literal["mt3d", "mt2d"] = "mt3d"
    rotation: float | None = None
    """Degrees clockwise from north to the x axis. By default 0 in 3-D, and the strike in 2-D."""

    periods: list[PositiveFloat] | None = None
    shortest: PositiveFloat | None = None
    longest: PositiveFloat | None = None
    per_decade: Annotated[float, Field(gt=0, le=50)] | None = None

    floor: Annotated[float, Field(ge=0, le=1)] = 0.05
    floor_of: Literal["row", "mean"] = "row"
    tipper_floor: NonNegativeFloat = 0.03
    tipper: bool = True

    cell: PositiveFloat | None = None
    resistivity: PositiveFloat | None = None
    elevation: InputPath | None = None
    elevation_crs: str = "EPSG:4326"
    sea: bool = True
