"""EMTF XML files (Kelbert 2020).

mt_metadata reads the data. It is not shown the rest, as it refuses a file for one faulty web address or date.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_core.numerics import MU_0
from modem_mt.field.sounding import FIELD_UNIT, Sounding, axes, degrees, transform

_UNITS = {"[mv/km]/[nt]": FIELD_UNIT, "[v/m]/[t]": 1.0, "[v/m]/[a/m]": 1 / MU_0, "ohm": 1 / MU_0}


def read_emtf(path: Path, tell: Callable[[str], None]) -> Sounding:
    """Read impedance and tipper. Periods are in the file's order."""
    root = _parse(path)

    def text(place: str) -> str:
        return root.findtext(place, "").strip()

    periods, values, errors = _data(root)
    if "-" in text(".//signconvention"):
        values = values.conj()

    orientation = root.find("site/orientation")
    azimuth = 0.0 if orientation is None else float(orientation.get("angle_to_geographic_north") or 0)
    if text("site/orientation").lower() == "sitelayout":
        tell("the data are in the sensors' axes, from which they are turned")
        values, errors, azimuth = *_from_sensors(root, values, errors), 0.0

    place = (degrees(text(f"site/location/{name}") or "0") for name in ("latitude", "longitude"))
    return Sounding(
        name=text("site/id") or path.stem,
        latitude=next(place),
        longitude=next(place),
        elevation=float(text("site/location/elevation") or 0),
        periods=periods,
        values=values,
        errors=errors,
        azimuths=np.full((len(periods), 2), azimuth),
    )


def _parse(path: Path) -> ElementTree.Element:
    content = path.read_text(encoding="utf-8-sig", errors="replace")
    if not re.search(r"<EM_TF\b", content, re.IGNORECASE):
        raise InputError("it has no <EM_TF> element, so it holds no transfer functions")
    try:
        root = ElementTree.fromstring(re.sub(r"&(?!(amp|lt|gt|quot|apos|#\w+);)", "&amp;", content))
    except ElementTree.ParseError as error:
        raise InputError(
            f"its XML is damaged: {error.msg.partition(':')[0]}", line=error.position[0]
        ) from None
    for element in root.iter():
        element.tag = element.tag.lower()
    return root


def _data(root: ElementTree.Element) -> tuple[Array, Array, Array]:
    from mt_metadata.transfer_functions.io.emtfxml.metadata import TransferFunction

    units = {each.get("units", "[mv/km]/[nt]").lower() for each in root.iterfind("data/period/z")}
    if len(units) > 1 or not units <= set(_UNITS):
        raise InputError(f"its impedances are in {' and '.join(sorted(units))}; use [mV/km]/[nT]")
    periods = root.findall("data/period")
    data = TransferFunction()
    data.initialize_arrays(len(periods))
    for index, period in enumerate(periods):
        parts = (part for part in period if part.tag in ("z", "z.var", "t", "t.var"))
        block = {part.tag: {"value": [each.attrib | {"value": each.text} for each in part]} for part in parts}
        data.read_block(block, index)

    values = np.concatenate([data.z, data.t], axis=1)
    errors = np.sqrt(np.maximum(np.concatenate([data.z_var, data.t_var], axis=1), 0))
    values[np.abs(values) > 1e30], errors[errors > 1e15] = np.nan, 0
    scale = np.array([_UNITS[units.pop()] if units else 1.0] * 2 + [1.0])[:, None]
    return np.array([float(period.attrib["value"]) for period in periods]), values * scale, errors * scale


def _from_sensors(root: ElementTree.Element, values: Array, errors: Array) -> tuple[Array, Array]:
    """Each sensor sees the field's projection onto it, and pairs need not be at right angles."""
    sensors = [*root.iterfind(".//inputchannels/*"), *root.iterfind(".//outputchannels/*")]
    bearing = {each.get("name", "").lower(): float(each.get("orientation") or 0) for each in sensors}
    if not {"hx", "hy"} <= set(bearing):
        raise InputError("its data are in the sensors' axes, but it does not say how Hx and Hy stood")
    outputs = np.eye(3)
    outputs[:2, :2] = np.linalg.inv(axes(bearing.get("ex", 0.0), bearing.get("ey", 90.0)))
    held = np.where(values == 0, np.nan, values)
    turned, errors = transform(outputs, held, errors, axes(bearing["hx"], bearing["hy"]))
    turned[:, ~values.any(axis=(0, 2))] = 0
    return turned, errors
