"""Jones's J format, as BIRRP and others write it."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_core.formats.text import TextFile, shown, to_number
from modem_mt.field import conventions
from modem_mt.field.conventions import ELEMENTS, UNITS, Element, Tell
from modem_mt.field.sounding import Sounding, Unit, right_angles

_TITLE = re.compile(r"([RSZQCT])(XX|XY|YX|YY|ZX|ZY|TE|TM|AV|DE)\b(.*)")
_MODES = {"TE": "XY", "TM": "YX"}
_MISSING = -999.0


def read_jfile(path: Path, tell: Tell) -> list[Sounding]:
    """A negative period is a frequency. A negative weight or resistivity rejects its point."""
    text = conventions.text_of(path)
    settings: dict[str, str] = {}
    blocks: dict[str, tuple[str, list[int]]] = {}
    name = ""
    lines: list[int] | None = None
    for line in text.content():
        content = text.lines[line - 1][:1000].strip()
        if content.startswith(">"):
            key, _, value = content[1:].partition("=")
            settings[key.strip().upper()] = value.strip()
        elif title := _TITLE.match(content.upper()):
            lines = []
            key = title[1] + _MODES.get(title[2], title[2])
            if blocks.setdefault(key, (title[3], lines))[1] is not lines and key[0] in "ZRT":
                tell(f"only the first of its {key} blocks is read")
        elif lines is None:
            name = name or content.split()[0]
        elif (len(content.split()) > 1 and to_number(content.split()[0]) is not None) or not lines:
            lines.append(line)
    if not blocks:
        raise InputError("it has no block such as ZXY or RXY, so it is not a J-file")

    tables = {
        key: _table(text, key, lines)
        for key, (_, lines) in blocks.items()
        if key in ELEMENTS or (key[0] == "R" and f"Z{key[1:]}" in ELEMENTS)
    }
    is_birrp = any("BIRRP" in line for line in text.lines[:5])
    label = next((label for key, (label, _) in blocks.items() if key[0] == "Z"), None)
    unit = "mV/km/nT" if label is None else _unit(label, is_birrp, tables, tell)
    sounding = Sounding(
        name or path.stem,
        *conventions.position(settings.get("LATITUDE"), settings.get("LONGITUDE"), tell),
        conventions.height(settings.get("ELEVATION"), 1.0, tell),
        **conventions.gathered(_rows(tables, UNITS["mV/km/nT"] / UNITS[unit])),
        azimuths=right_angles(conventions.number(settings.get("AZIMUTH"), "the azimuth") or 0.0),
        declination=conventions.declination(settings.get("DECLINATION"), tell),
    )
    return [replace(conventions.in_si(sounding, unit), unit=None if label is None else unit)]


def _table(text: TextFile, key: str, lines: list[int]) -> Array:
    """Nine columns, with the period in s. Those that a row lacks are NaN."""
    if not lines:
        raise InputError(f"its {key} block is empty")
    count = conventions.number(text.lines[lines[0] - 1], f"the count of {key}", lines[0])
    if count != len(lines) - 1:
        raise InputError(f"{key} announces {count or 0:.10g} rows and has {len(lines) - 1}", line=lines[0])
    table = np.full((len(lines) - 1, 9), np.nan)
    for row, line in zip(table, lines[1:], strict=True):
        words = text.separate(text.lines[line - 1].split())[:9]
        numbers = [np.nan if "*" in word else to_number(word) for word in words]
        if None in numbers or len(numbers) < 3:
            raise InputError(f"{shown(' '.join(words))} is not a row of numbers for {key}", line=line)
        row[: len(numbers)] = numbers
    table[table == _MISSING] = np.nan
    table = table[np.abs(table[:, 0]) > 0]
    table[:, 0] = np.where(table[:, 0] < 0, -1 / table[:, 0], table[:, 0])
    return table


def _unit(label: str, is_birrp: bool, tables: dict[str, Array], tell: Tell) -> Unit:
    """BIRRP writes 'S.I.' over field units, so the file's own resistivities decide where it has any."""
    for pair in ("XY", "YX"):
        z, rho = (tables.get(kind + pair, np.empty((0, 9))) for kind in "ZR")
        if len(z) == len(rho):
            ratios = np.sqrt(5 * np.abs(rho[:, 1]) / rho[:, 0]) / np.hypot(z[:, 1], z[:, 2])
            if (ratios := ratios[np.isfinite(ratios) & (ratios > 0)]).size:
                size = np.median(ratios) * UNITS["mV/km/nT"]
                return min(UNITS, key=lambda unit: abs(np.log(UNITS[unit] / size)))
    unit = None if is_birrp else conventions.impedance_unit(label)
    if not unit:
        tell("its impedances are taken to be in mV/km/nT; --units changes that")
    return unit or "mV/km/nT"


def _rows(tables: dict[str, Array], scale: float) -> Iterator[tuple[Element, float, complex, float, str]]:
    """Impedances where there are any, and else resistivities and phases, which `scale` takes to their unit."""
    for key, element in ELEMENTS.items():
        polar = tables.get(f"R{key[1:]}" if key[0] == "Z" else "", np.empty((0, 9)))
        bad = (polar[:, 1] < 0) | (polar[:, 7:] < 0).any(axis=1)
        values: Array
        errors: Array
        if key in tables:
            table = tables[key]
            values, errors = table[:, 1] + 1j * table[:, 2], np.abs(table[:, 3])
            rejected = (table[:, 3:5] < 0).any(axis=1) | np.isin(table[:, 0], polar[bad, 0])
        else:
            table, rejected = polar, bad
            values = scale * conventions.from_polar(table[:, 0], table[:, 1], table[:, 2], element)
            errors = np.abs(values) * np.radians(np.abs(table[:, 5] - table[:, 6]) / 2)
        for period, value, error, out in zip(table[:, 0], values, errors, rejected, strict=True):
            yield element, period, value, error, "rejected in the file" if out else ""
