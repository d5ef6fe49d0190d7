"""The transfer functions in an MTH5 collection (Peacock et al. 2022)."""

from __future__ import annotations

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_mt.field import conventions
from modem_mt.field.conventions import ROWS, Tell, number
from modem_mt.field.sounding import Sounding, right_angles

_MOST_NUMBERS = 1_000_000


def read_mth5(path: Path, tell: Tell) -> list[Sounding]:
    with h5py.File(path, "r") as file:
        surveys = [
            *_members(file, "Experiment", "Surveys"),
            *(g for g in _members(file) if g.name == "/Survey"),
        ]
        soundings = [
            _sounding(station, estimate, tell)
            for survey in surveys
            for station in _members(survey, "Stations")
            for estimate in _members(station, "Transfer_Functions")
        ]
    if not soundings:
        raise InputError("it holds no transfer functions")
    return soundings


def _members(group: Any, *path: str) -> Iterator[Any]:
    """The groups below a path. Links to other files are not followed."""
    for name in path[:1] or group:
        if isinstance(group.get(name, getlink=True), h5py.HardLink) and isinstance(group[name], h5py.Group):
            yield from _members(group[name], *path[1:]) if path else [group[name]]


def _text(item: Any, key: str) -> str:
    value = item.attrs.get(key, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _array(group: Any, name: str) -> Array | None:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        return None
    if group[name].size > _MOST_NUMBERS or group[name].external or group[name].is_virtual:
        raise InputError(f"{group.name}/{name} is too large for a transfer function, or lies in another file")
    return group[name][()]


def _sounding(station: Any, estimate: Any, tell: Tell) -> Sounding:
    periods = _array(estimate, "period")
    if periods is None:
        raise InputError(f"{estimate.name} has no periods")
    values = np.full((len(periods), 3, 2), np.nan, complex)
    errors = np.zeros(values.shape)
    for name, outputs in (("impedance", "ex ey"), ("tipper", "hz"), ("transfer_function", "ex ey hz")):
        if (found := _array(estimate, name)) is not None:
            stated = re.findall("[EHB][XYZ]", _text(estimate[name], "output_channels").upper())
            kinds = stated if len(stated) == found.shape[1] else outputs.upper().split()
            rows, spread = [ROWS[kind] for kind in kinds], _array(estimate, f"{name}_error")
            values[:, rows], errors[:, rows] = found, 0 if spread is None else np.abs(spread)

    azimuths, is_stated = _axes(station, tell)
    north = conventions.north_of(_text(estimate, "coordinate_system"))
    sounding = Sounding(
        station.name.rpartition("/")[2],
        *conventions.position(
            _text(station, "location.latitude"), _text(station, "location.longitude"), tell
        ),
        conventions.height(_text(station, "location.elevation"), 1.0, tell),
        periods,
        conventions.without_fillers(values.conj() if "-" in _text(estimate, "sign_convention") else values),
        errors,
        azimuths,
        north=north if is_stated or north == "geomagnetic" else None,  # Its writer puts geographic for none.
        declination=conventions.declination(_text(station, "location.declination.value"), tell),
        year=conventions.year_of(_text(station, "time_period.start")),
        from_variances=True,
    )
    sounding = conventions.in_si(sounding, conventions.impedance_unit(_text(estimate, "units")) or "mV/km/nT")
    keys = ("rating.value", "good_from_period", "good_to_period")
    return conventions.rated(sounding, *(number(_text(estimate, f"data_quality.{key}"), key) for key in keys))


def _axes(station: Any, tell: Tell) -> tuple[Array, bool]:
    """The format has no place for a transfer function's own angles, so the station's must do."""
    angle = number(_text(station, "orientation.angle_to_geographic_north"), "the angle to geographic north")
    if angle is not None and _text(station, "orientation.value") != "sitelayout":
        return right_angles(angle), True
    run: Any = next((group for group in _members(station) if "hx" in group), {})
    bearings = {
        name.upper(): number(
            _text(run[name], "translated_azimuth") or _text(run[name], "measurement_azimuth"), name
        )
        for name in ("hx", "hy", "ex", "ey")
        if name in run and isinstance(run.get(name, getlink=True), h5py.HardLink)
    }
    tell(
        "a site that states no angle is taken in its sensors' axes. MTH5 keeps no other rotation, "
        "so the original files are safer; --north and --declination add an angle"
    )
    return conventions.layout(bearings), False
