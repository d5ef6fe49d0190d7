from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    source: Annotated[Path, Argument(metavar="EDI_FOLDER", help="EDI and EMTF XML files, one per site.")],
    folder: Annotated[Path, Argument(metavar="FOLDER", help="A new folder for run.toml and its inputs.")],
    method: Annotated[str, Option(help="mt3d, or mt2d for a profile.")] = "mt3d",
    rotation: Annotated[
        float | None, Option(help="Degrees east of north of the x axis. Default: 0, or in 2-D the strike.")
    ] = None,
    periods: Annotated[str | None, Option(help="The periods in s, such as 0.1,1,10.")] = None,
    shortest: Annotated[float | None, Option(help="The shortest period, in s.")] = None,
    longest: Annotated[float | None, Option(help="The longest period, in s.")] = None,
    per_decade: Annotated[float | None, Option(help="Periods per decade. Default: 2.5, or 5 in 2-D.")] = None,
    floor: Annotated[float, Option(help="The least error of the impedance, as a fraction.")] = 0.05,
    floor_of: Annotated[
        str, Option(help="'row': of |Zxy| for Zxx and Zxy, and of |Zyx| for the rest. 'mean': of √|Zxy Zyx|.")
    ] = "row",
    tipper_floor: Annotated[float, Option(help="The least error of the tipper.")] = 0.03,
    tipper: Annotated[bool, Option(help="Whether to use the tipper.")] = True,
    cell: Annotated[float | None, Option(help="Cell width among the sites, in m.")] = None,
    resistivity: Annotated[float | None, Option(help="Of the prior, in Ωm. Default: from the data.")] = None,
    elevation: Annotated[
        Path | None, Option(help="Topography and bathymetry: XYZ or ESRI ASCII grid.")
    ] = None,
    elevation_crs: Annotated[str, Option(help="The coordinates of the elevation file.")] = "EPSG:4326",
    sea: Annotated[bool, Option(help="Whether ground below sea level is under water.")] = True,
) -> None:
    """Turn MT field files into data, grid, prior, covariance and a run file."""
    options = dict(locals())

    from pydantic import ValidationError

    from modem_core.errors import InputError
    from modem_core.prepare import Settings, prepare

    options["periods"] = periods.replace(",", " ").split() if periods else None
    try:
        settings = Settings.model_validate({name: options[name] for name in Settings.model_fields})
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ")
        raise InputError(
            f"--{str(fault['loc'][0]).replace('_', '-')}: {cause[0].lower()}{cause[1:]}"
        ) from None
    print(f"next: modem invert {prepare(source, folder, settings, print)}")
