"""The angle in a block's header, whose meaning depends on the grid that the data are used with.

ModEM's guide says that it is ignored, and its newer code turns the sensors by it from the grid's x axis.
Programs that prepare data turn both data and grid, and then write the angle into both files, or into the
grid's alone. So by default an angle counts from north, as the grid's rotation does, and 0 is the grid's axes.

Reading cannot know the grid. It adds the whole angle to the sites' azimuths, and leaves notes for `on_grid`.
"""

from __future__ import annotations

import json
import logging
from dataclasses import replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from modem_core.classic.formats.blocks import listing
from modem_core.contracts import Array, Grid, Site, Survey, frozen
from modem_core.grids import TensorGrid

HeaderAngle = Annotated[
    Literal["north", "grid", "ignore"] | None,
    Field(
        description="what the angle in a header counts from: north (the default), the grid's x axis, or nothing"
    ),
]

_ANGLES, _CHOICE, _ROTATION = "header_angles", "header_angle", "grid_rotation"
_ROUNDING = 0.011
"""Degrees. Headers have two decimals."""

log = logging.getLogger(__name__)


def with_angles(survey: Survey, angles: Array, choice: str | None = None) -> Survey:
    """Note for each entry the angle in the header that it stood under."""
    if not angles.any():
        return survey
    keys, first, _ = _keys(survey)
    noted = [[*key, angle] for key, angle in zip(keys, angles[first].tolist(), strict=True) if angle]
    notes = {**survey.notes, _ANGLES: json.dumps(noted)} | ({_CHOICE: choice} if choice else {})
    return replace(survey, notes=notes)


def header_angles(survey: Survey) -> Array:
    """Undo `with_angles`, also for a part of that survey."""
    if _ANGLES not in survey.notes:
        return np.zeros(len(survey))
    noted = {tuple(key): angle for *key, angle in json.loads(survey.notes[_ANGLES])}
    keys, _, index = _keys(survey)
    return np.array([noted.get(key, 0.0) for key in keys])[index]


def _keys(survey: Survey) -> tuple[list[tuple[str, str, float]], Array, Array]:
    """Each data type at each site, the first entry of each of those, and for each entry its place among them."""
    count = len(survey.receivers)
    pairs, first, index = np.unique(
        survey.data_type * count + survey.receiver, return_index=True, return_inverse=True
    )
    found = [(survey.data_types[pair // count], survey.receivers[pair % count]) for pair in pairs.tolist()]
    return [(kind.name, site.name, site.magnetic_azimuths[0]) for kind, site in found], first, index


def turn(survey: Survey, angle: float) -> float:
    """How much of a header's angle is in the azimuths of the survey's sites."""
    choice = survey.notes.get(_CHOICE)
    if not angle or _ROTATION not in survey.notes or choice == "grid":
        return angle
    rest = angle - float(survey.notes[_ROTATION])
    return 0.0 if choice == "ignore" or abs((rest + 180) % 360 - 180) < _ROUNDING else rest


def on_grid(survey: Survey, grid: Grid) -> Survey:
    """Return the survey with its azimuths counted from the grid's x axis. A second call changes nothing."""
    if _ANGLES not in survey.notes or _ROTATION in survey.notes:
        return survey
    rotation = grid.rotation if isinstance(grid, TensorGrid) else 0.0
    survey = replace(survey, notes={**survey.notes, _ROTATION: repr(float(rotation))})
    angles = header_angles(survey)
    pairs, index = np.unique(np.c_[survey.receiver, angles], axis=0, return_inverse=True)
    sites: dict[Any, int] = {}
    numbers = [
        sites.setdefault(turned(survey.receivers[int(site)], turn(survey, angle) - angle), len(sites))
        for site, angle in pairs.tolist()
    ]

    oriented = np.array([listing(kind).oriented for kind in survey.data_types])[survey.data_type]
    turning = [angle for angle in np.unique(angles[oriented]).tolist() if turn(survey, angle)]
    if turning and _CHOICE not in survey.notes:
        log.warning(
            "%s: the header's angle is %g° and the grid's rotation %g°, so the data's axes are taken as turned by "
            '%g° from the grid\'s. If they are not, give format = {header_angle = "ignore"} or --header-angle ignore',
            survey.path or "the data",
            turning[0],
            rotation,
            turn(survey, turning[0]),
        )
    receiver = frozen(np.take(numbers, index.ravel()), int)
    return with_angles(replace(survey, receivers=tuple(sites), receiver=receiver), angles)


def turned(site: Any, degrees: float) -> Any:
    if not degrees or not isinstance(site, Site):
        return site
    # Rounding lets 30.1 + 90 − 30.1 be 90.
    hx, hy, ex, ey = (round(each + degrees, 9) for each in (*site.magnetic_azimuths, *site.electric_azimuths))
    reference = turned(site.reference, degrees)
    return replace(site, magnetic_azimuths=(hx, hy), electric_azimuths=(ex, ey), reference=reference)
