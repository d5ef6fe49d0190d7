"""EMTF XML files (Kelbert 2020)."""

from __future__ import annotations

import re
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_core.formats.text import shown, to_number
from modem_core.geography import Place, length_unit
from modem_mt.field import conventions
from modem_mt.field.conventions import ELEMENTS, UNITS, Tell, number
from modem_mt.field.sounding import Sounding, Unit, right_angles

_SECONDS = {
    "": 1.0,
    "s": 1.0,
    "sec": 1.0,
    "second": 1.0,
    "ms": 1e-3,
    "min": 60.0,
    "hour": 3600.0,
    "day": 86400.0,
}
_HERTZ = {"hz": 1.0, "hertz": 1.0, "khz": 1e3}


def read_emtf(path: Path, tell: Tell) -> list[Sounding]:
    root = _parse(path)
    return [
        _site(each, path.stem, tell) for each in ([root] if root.tag == "em_tf" else root.iterfind("em_tf"))
    ]


def _parse(path: Path) -> Element:
    content = "\n".join(conventions.text_of(path).lines)
    if entity := re.search(r"<!(ENTITY|ATTLIST)", content):
        cause = (
            "it declares XML entities or defaults, which no EMTF file has and which can be made to explode"
        )
        raise InputError(cause, line=content.count("\n", 0, entity.start()) + 1)
    if not re.search(r"[<:]EM_TF\b", content, re.IGNORECASE):
        raise InputError("it has no <EM_TF> element, so it holds no transfer functions")
    # The text is decoded already, and authors' names come with bare ampersands and control characters.
    content = re.sub(r"<\?xml[^>\n]{0,200}>|[\x01-\x08\x0b\x0c\x0e-\x1f]", "", content)
    try:
        root = ElementTree.fromstring(re.sub(r"&(?!(amp|lt|gt|quot|apos|#\w{1,8});)", "&amp;", content))
    except ElementTree.ParseError as error:
        cause = f"its XML is damaged: {error.msg.partition(':')[0]}"
        raise InputError(cause, line=error.position[0]) from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
        element.attrib = {key.lower(): value for key, value in element.attrib.items()}
    return root


def _site(root: Element, stem: str, tell: Tell) -> Sounding:
    def text(place: str) -> str:
        return root.findtext(place, "").strip()

    periods, values, errors, unit = _data(root)
    latitude, longitude, elevation = _location(root.find("site/location"), tell)
    azimuths, is_geographic = _axes(root, tell)
    sounding = Sounding(
        text("site/id") or stem,
        latitude,
        longitude,
        elevation,
        periods,
        values.conj() if "-" in text(".//signconvention") else values,
        errors,
        azimuths,
        north=conventions.north_of(text("site/orientation")) or ("geographic" if is_geographic else None),
        declination=conventions.declination(text("site/location/declination"), tell),
        year=conventions.year_of(text("site/start")) or conventions.year_of(text("site/yearcollected")),
        unit=unit,
        from_variances=True,
        base=_base(root, tell),
    )
    if text("site/dataqualitywarnings/flag") == "1":
        tell("its processor has set the flag that warns of the data's quality")
    names = ("Rating", "GoodFromPeriod", "GoodToPeriod")
    marks = (number(text(f"site/dataqualitynotes/{name.lower()}"), f"<{name}>") for name in names)
    return conventions.rated(sounding, *marks)


def _location(location: Element | None, tell: Tell, prefix: str = "") -> tuple[float, float, float]:
    if location is None:
        return np.nan, np.nan, 0.0
    latitude, longitude = (location.findtext(prefix + name) for name in ("latitude", "longitude"))
    place = conventions.position(latitude, longitude, tell)
    elevation = location.find(f"{prefix}elevation")
    if elevation is None:
        return *place, 0.0
    unit = elevation.get("units") or "m"
    if not (scale := length_unit(unit)):
        tell(f"its elevation is said to be in {shown(unit)}, and is taken to be in metres")
    return *place, conventions.height(elevation.text, scale or 1.0, tell)


def _axes(root: Element, tell: Tell) -> tuple[Array, bool]:
    """The azimuths, and whether the file states any. The format counts them all from geographic north."""
    orientation = root.find("site/orientation")
    kind = "" if orientation is None else re.sub(r"[\s_]", "", orientation.text or "").lower()
    stated = None if orientation is None else orientation.get("angle_to_geographic_north")
    angle = number(stated, "the angle to geographic north")
    if kind != "sitelayout" and (angle is not None or kind == "orthogonal"):
        return right_angles(angle or 0.0), True

    sensors = [*root.iterfind(".//inputchannels/*"), *root.iterfind(".//outputchannels/*")]
    bearings = {
        each.get("name", "").upper().replace("B", "H"): number(each.get("orientation"), "the orientation")
        for each in reversed(sensors)
    }
    if all(bearings.get(name) is None for name in ("HX", "HY", "EX", "EY")):
        if kind == "sitelayout":
            raise InputError("its data are in the sensors' axes, but it does not say how they stood")
        return right_angles(0.0), False
    azimuths = conventions.layout(bearings)
    if kind != "sitelayout" and np.any(azimuths % 360 != [0, 90]):
        tell(
            f"it states no orientation, so the data are taken in the site's layout, Hx at {azimuths[1, 0]:g}°"
        )
    return azimuths, True


def _base(root: Element, tell: Tell) -> Place | None:
    """For ZTEM. An ordinary remote reference only weights the estimate, and is no base station."""
    kind = " ".join(root.findtext(name, "") for name in ("subtype", "tags")).lower()
    inputs = root.find(".//inputchannels")
    if "ztem" not in kind and (inputs is None or inputs.get("ref", "").lower() != "remote"):
        return None
    name = root.findtext(".//remoteinfo/site/id", "").strip() or "base"
    for place, prefix in ((".//remoteinfo/site/location", ""), ("notes/ztem", "reference")):
        latitude, longitude, elevation = _location(root.find(place), tell, prefix)
        if not np.isnan(latitude):
            return Place(name, latitude, longitude, elevation or None)
    tell(conventions.NO_BASE)
    return None


def _data(root: Element) -> tuple[Array, Array, Array, Unit]:
    """Periods, values and errors in SI units, and the unit of the file's impedances."""
    for data in root.iterfind("data"):
        if len(count := data.get("count", "").strip().lstrip("0")) > 6:
            raise InputError(f"<Data> announces {shown(count)} periods, which no site has")
    periods = [*root.iterfind("data/period"), *root.iterfind("data/frequency")]
    kinds = {each.get("name", "").lower(): each.get("units") for each in root.iterfind("datatypes/datatype")}
    values = np.full((len(periods), 3, 2), np.nan, complex)
    variances = np.zeros(values.shape)
    unit: Unit = "mV/km/nT"
    for index, period in enumerate(periods):
        parts = {part.tag: part for part in period}
        for name in {"z", "t"} & set(parts):
            scale = 1.0
            if name == "z":
                stated = parts["z"].get("units") or kinds.get("z") or "mV/km/nT"
                if not (known := conventions.impedance_unit(stated)):
                    raise InputError(
                        f"its impedances are in {shown(stated)}; use [mV/km]/[nT], [V/m]/[T] or ohm"
                    )
                unit, scale = known, UNITS[known]
            own = _variances(parts, name)
            for key, value in _numbers(parts[name], 2).items():
                if key in ELEMENTS:
                    at = (index, *ELEMENTS[key])
                    values[at], variances[at] = scale * value, scale**2 * own.get(key, 0).real
    return np.array([_seconds(each) for each in periods]), values, np.sqrt(variances), unit


def _variances(parts: dict[str, Element], name: str) -> dict[str, complex]:
    """As stated, or else from the covariances: var(Zij) = Nii Sjj (Eisel & Egbert 2001)."""
    if f"{name}.var" in parts:
        return _numbers(parts[f"{name}.var"], 1)
    if not {f"{name}.residcov", f"{name}.invsigcov"} <= set(parts):
        return {}
    residual, signal = (_numbers(parts[f"{name}.{kind}"], 2) for kind in ("residcov", "invsigcov"))
    return {
        output + source: residual.get(output * 2, 0).real * signal.get(source * 2, 0).real
        for output in conventions.ROWS
        for source in conventions.COLUMNS
    }


def _numbers(part: Element, count: int) -> dict[str, complex]:
    """The values by output and input, such as EXHY."""
    found = {}
    for each in part:
        key = (each.get("output", "") + each.get("input", "")).upper()
        if not key and (element := ELEMENTS.get(each.get("name", "").upper())):
            key = ("EX", "EY", "HZ")[element[0]] + ("HX", "HY")[element[1]]
        words = (
            (each.text or "")
            .replace(", ", " ")
            .replace(",", " " if "." in (each.text or "") else ".")
            .split()
        )
        numbers = [np.nan if "*" in word else to_number(word) for word in words[:3]] or [np.nan] * count
        if not key or None in numbers or not count <= len(numbers) <= 2:
            needed = "a real and an imaginary part" if count == 2 else "a number"
            cause = f"is not {needed}" if key else "does not say which element it is"
            raise InputError(f"{shown((each.text or '').strip())} in <{part.tag.upper()}> {cause}")
        value = complex(*np.array(numbers, float))
        found[key] = value if abs(value.real) < 1e30 > abs(value.imag) and value != -999 - 999j else np.nan
    return found


def _seconds(period: Element) -> float:
    value = number(period.get("value"), "the period") or 0.0
    unit = period.get("units", "hz" if period.tag == "frequency" else "").strip("[] ").lower()
    if unit in _HERTZ:
        return 1 / (value * _HERTZ[unit]) if value else 0.0
    if not (scale := _SECONDS.get(unit) or _SECONDS.get(unit.removesuffix("s"))):
        raise InputError(f"its periods are in {shown(unit)}; use secs or Hz")
    return value * scale
