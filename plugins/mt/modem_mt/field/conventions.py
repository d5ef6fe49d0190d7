"""What the formats have in common: text, units, dates, quality marks, and numbers by component."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_core.formats.text import TextFile, shown, to_number
from modem_core.geography import degrees, metres
from modem_core.numerics import MU_0
from modem_mt.field.sounding import Sounding, Unit

Tell = Callable[[str], None]
Element = tuple[int, int]

UNITS: dict[Unit, float] = {"mV/km/nT": 1000.0, "ohm": 1 / MU_0, "V/m/T": 1.0}
"""Each unit of impedance, in (V/m)/T."""

ROWS = {"EX": 0, "EY": 1, "HZ": 2, "BZ": 2}
COLUMNS = {"HX": 0, "HY": 1, "BX": 0, "BY": 1}
ELEMENTS: dict[str, Element] = {
    **{f"Z{a}{b}": (row, column) for row, a in enumerate("XY") for column, b in enumerate("XY")},
    **{f"{start}{b}": (2, column) for start in ("T", "TZ") for column, b in enumerate("XY")},
    **{output + source: (row, column) for output, row in ROWS.items() for source, column in COLUMNS.items()},
}

NO_BASE = "it holds ZTEM data but no position of the base station, so they are taken as ordinary tippers"

_LONG_UNITS = (
    ("milli", "m"), ("micro|[µμ]", "u"), ("kilo", "k"), ("nano", "n"), ("volts?", "v"), ("met(er|re)s?", "m"),
    ("teslas?", "t"), ("amp(ere)?s?", "a"), ("gamma", "nt"), ("per|units?|[^a-zω]", ""),
)  # fmt: skip
_SHORT_UNITS: dict[str, Unit] = {
    **dict.fromkeys(("mvkmnt", "uvmnt", "kms", "field"), "mV/km/nT"),
    **dict.fromkeys(("ohm", "ohms", "ω", "va", "vmam", "si"), "ohm"),
    **dict.fromkeys(("vmt", "ms"), "V/m/T"),
}
_NOTHING = ("", "none", "null", "nan", "na", "n/a", "unknown")


def text_of(path: Path) -> TextFile:
    """Read a field file. Instruments leave zero bytes in their notes and at the end."""
    try:
        return TextFile.read(path)
    except InputError as error:
        if "zero bytes" not in error.cause:
            raise
    return TextFile(path, path.read_bytes().rstrip(b"\0\x1a").decode("latin-1").replace("\0", "?"))


def is_stated(text: str | None) -> bool:
    return text is not None and text.strip(" \t\n?").lower() not in _NOTHING


def number(text: str | None, what: str, line: int | None = None) -> float | None:
    """The number with which a setting begins, or None if it is blank."""
    if text is None or not is_stated(text):
        return None
    value = to_number(text.split()[0].rstrip("°º,;").replace(",", "."))
    if value is None or not np.isfinite(value):
        raise InputError(f"{what} {shown(text)} is not a number", line=line)
    return value


def position(latitude: str | None, longitude: str | None, tell: Tell) -> tuple[float, float]:
    """NaN if it is blank, or 0 and 0, which writers put for none, or faulty: a table may yet supply it."""
    if not (latitude and longitude and is_stated(latitude) and is_stated(longitude)):
        return np.nan, np.nan
    try:
        place = (
            degrees(latitude.partition("(")[0], "latitude"),
            degrees(longitude.partition("(")[0], "longitude"),
        )
    except InputError as error:
        tell(error.cause)
        return np.nan, np.nan
    return place if any(place) else (np.nan, np.nan)


def height(text: str | None, unit: float, tell: Tell) -> float:
    """Metres, or 0 for none."""
    if not (text and is_stated(text)):
        return 0.0
    try:
        if -11000 < (elevation := metres(text, unit)) < 9000 and elevation / unit not in (-999, -9999):
            return elevation
    except InputError:
        pass
    tell(f"its elevation {shown(text)} is no height in metres or feet, and is passed over")
    return 0.0


def layout(bearings: Mapping[str, float | None]) -> Array:
    """`Sounding.azimuths` from those of HX, HY, EX and EY. One that is not stated keeps in step with the rest."""
    known = {kind: bearing for kind, bearing in bearings.items() if bearing is not None}

    def pair(field: str, otherwise: float) -> list[float]:
        x = known.get(f"{field}X", known.get(f"{field}Y", otherwise + 90) - 90)
        y = known.get(f"{field}Y", x)
        return [x, y if abs(np.sin(np.radians(y - x))) > 0.01 else x + 90]  # Writers fill in 0 for both.

    magnetic = pair("H", pair("E", 0.0)[0])
    return np.array([pair("E", magnetic[0]), magnetic, magnetic])


def declination(text: str | None, tell: Tell) -> float | None:
    """Degrees east. Writers put 0 for none."""
    if not (text and is_stated(text)):
        return None
    try:
        return degrees(text, "longitude") or None
    except InputError:
        tell(f"its declination {shown(text)} is not an angle, and is passed over")
        return None


def north_of(text: str | None) -> Literal["geographic", "geomagnetic"] | None:
    words = (text or "").lower()
    return "geomagnetic" if "magn" in words else "geographic" if re.search("geogr|true", words) else None


def year_of(text: str | None) -> float | None:
    """The middle of a date's year, which is near enough for a declination, whatever the order of its parts."""
    text = (text or "")[:100].strip()
    if text.startswith("1980-01-01"):  # mt_metadata's mark for no date
        return None
    if found := re.search(r"(?<!\d)(19|20)\d\d(?=\d{4}(?!\d)|(?!\d))", text):
        return int(found[0]) + 0.5
    if found := re.match(r"\d\d?[/.-]\w{1,3}[/.-](\d\d)(?!\d)", text):
        return 1950.5 + (int(found[1]) + 50) % 100
    return None


def impedance_unit(text: str) -> Unit | None:
    word = text[:200].lower()
    for long, short in _LONG_UNITS:
        word = re.sub(long, short, word)
    return _SHORT_UNITS.get(word)


def in_si(sounding: Sounding, unit: Unit) -> Sounding:
    """Take the file's impedances to be in `unit`, whatever they were taken to be in before."""
    scale = np.array([[UNITS[unit] / UNITS[sounding.unit or "V/m/T"]]] * 2 + [[1.0]])
    return replace(sounding, values=sounding.values * scale, errors=sounding.errors * scale, unit=unit)


def without_fillers(values: Array, empty: float = 1e32) -> Array:
    """NaN where either part is a writer's mark for no number."""
    parts = np.array([values.real, values.imag])
    filler = (~(np.abs(parts) < 1e30) | (parts == empty)).any(axis=0)
    if np.iscomplexobj(values):
        filler |= np.isin(parts, (-999.0, -9999.0, -99999.0)).all(axis=0)
    return np.where(filler, np.nan, values)


def from_polar(periods: Array, resistivities: Array, phases: Array, element: Element) -> Array:
    """Impedances in mV/km/nT, from ρ = 0.2 |Z|² T and degrees. Zyx is often moved to the first quadrant."""
    impedances = np.sqrt(5 * np.abs(resistivities) / periods) * np.exp(1j * np.radians(phases))
    moved = element == (1, 0) and np.sum(impedances.real > 0) > np.sum(impedances.real < 0)
    return -impedances if moved else impedances


def rated(
    sounding: Sounding, rating: float | None, shortest: float | None, longest: float | None
) -> Sounding:
    """Apply the quality marks of EMTF XML (Kelbert 2020), in which 0 stands for none."""
    sounding = replace(sounding, rating=int(rating) if rating and 1 <= rating <= 5 else None)
    held, periods = np.isfinite(sounding.values), sounding.periods[:, None, None]
    if not (shortest or longest):
        return sounding.masking("the file rates the site as poor", held & (sounding.rating == 1))
    shortest, longest = sorted([shortest or 0.0, longest or np.inf])
    outside = (periods < 0.999 * shortest) | (periods > 1.001 * longest)
    return sounding.masking("outside the periods that the file rates as good", held & outside)


def gathered(rows: Iterable[tuple[Element, float, complex, float, str]]) -> dict[str, Any]:
    """A sounding's arrays, from rows of element, period, value, error, and the cause of a mask or ''."""
    rows = list(rows)
    index: dict[float, int] = {}
    periods: list[float] = []
    for period in sorted({row[1] for row in rows}):
        if not (periods and period < 1.0001 * periods[-1]):
            periods.append(period)
        index[period] = len(periods) - 1
    values = np.full((len(periods), 3, 2), np.nan, complex)
    errors, causes = np.zeros(values.shape), np.full(values.shape, "", object)
    for element, period, value, error, cause in rows:
        at = (index[period], *element)
        if causes[at] or np.isnan(values[at]):  # The first good one of repeated rows holds.
            values[at], errors[at], causes[at] = value, error, cause
    masks = {cause: causes == cause for cause in sorted(set(causes.flat) - {""})}
    return {"periods": np.array(periods), "values": values, "errors": errors, "masks": masks}
