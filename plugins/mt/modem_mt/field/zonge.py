"""Zonge's .avg files: those of MTEdit and ASTATIC, and the older ones of AMTAVG, which hold a whole line."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from modem_core.errors import InputError
from modem_core.formats.text import TextFile, shown, to_number
from modem_core.geography import length_unit
from modem_mt.field import conventions
from modem_mt.field.conventions import ELEMENTS, Element, Tell, number
from modem_mt.field.sounding import Sounding

_OLDER = {"resistivity": "ares.mag", "phase": "z.phz", "%rho": "ares.%err", "sphz": "z.perr"}


@dataclass
class _Station:
    settings: dict[str, str]
    rows: list[tuple[Element, float, complex, float, str]] = field(default_factory=list)
    bearings: dict[str, float | None] = field(default_factory=dict)


def read_avg(path: Path, tell: Tell) -> list[Sounding]:
    """Settings, `$Key=value`, hold until they are given again. Phases are in milliradians."""
    text = conventions.text_of(path)
    settings: dict[str, str] = {}
    stations: dict[str, _Station] = {}
    headings: list[str] = []
    doubts: set[str] = set()
    for line in text.content():
        content = text.lines[line - 1][:2000].strip()
        if content.startswith("$"):
            key, _, value = content[1:].partition("=")
            settings[key.strip().lower()] = value.strip(' \t"')
        elif content[0].isalpha():
            words = re.sub("^skpstation", "skp station", content.lower()).replace(",", " ").split()
            headings = [_OLDER.get(word, word) for word in words]
        elif content[0] not in "\\/":
            cells = _cells(text, line, content, headings)
            name = cells.get("station", "").removesuffix(".0") or next(
                (settings[key] for key in ("rx.stn", "stn.name", "rx.gdpstn") if settings.get(key)), path.stem
            )
            if name not in stations:
                stations[name] = _Station(dict(settings))
            component = (cells.get("comp") or settings.get("rx.cmp", "")).upper()
            if component not in ELEMENTS and component.removesuffix("R") in ELEMENTS:
                doubts.add("its magnetic fields are from another station, and are taken as the site's own")
            if element := ELEMENTS.get(component.removesuffix("R")):
                _add(stations[name], element, cells, settings, line)
            if "amps" in cells or "tx.amp" in cells:
                doubts.add(
                    "its source is a transmitter, and is taken as a plane wave; leave out the near field"
                )
    if not stations:
        raise InputError("it has no rows of data under a line of headings, so it is not a Zonge .avg file")
    for sentence in sorted(doubts):
        tell(sentence)
    return [_sounding(name, station, tell) for name, station in stations.items() if station.rows]


def _cells(text: TextFile, line: int, content: str, headings: list[str]) -> dict[str, str]:
    if "freq" not in headings or "z.phz" not in headings:
        raise InputError("a row comes before any headings with Freq and Z.phz or Phase", line=line)
    words = (
        [word.strip() for word in content.split(",")] if "," in content else text.separate(content.split())
    )
    if len(words) < len(headings):
        raise InputError(f"this row has {len(words)} columns for {len(headings)} headings", line=line)
    return dict(zip(headings, words, strict=False))


def _add(
    station: _Station, element: Element, cells: dict[str, str], settings: dict[str, str], line: int
) -> None:
    def cell(heading: str) -> float:
        word = cells.get(heading) or "*"
        if (value := np.nan if "*" in word else to_number(word)) is None:
            raise InputError(f"{shown(word)} under {heading} is not a number", line=line)
        return value

    if not cell("freq") > 0:
        raise InputError("the frequency is not a positive number", line=line)
    # The resistivity is in Ωm whatever the units of E and B, which those of Z.mag follow.
    size = (
        np.sqrt(5 * cell("freq") * cell("ares.mag"))
        if element[0] < 2 and "ares.mag" in cells
        else cell("z.mag")
    )
    share = np.fmax(cell("z.perr") / 1000, np.fmax(cell("z.%err") / 100, cell("ares.%err") / 200))
    skipped = cell("skp") < 2 or cell("z.mwgt") == 0 or cell("z.pwgt") == 0
    value = size * np.exp(1e-3j * cell("z.phz"))
    station.rows.append((element, 1 / cell("freq"), value, size * share, "skipped in the file" * skipped))
    channels = (("EX", "EY", "HZ")[element[0]], ("HX", "HY")[element[1]])
    for channel, bearing in zip(channels, settings.get("ch.azimuth", "").split(","), strict=False):
        station.bearings.setdefault(channel, number(bearing, "the azimuth"))


def _sounding(name: str, station: _Station, tell: Tell) -> Sounding:
    settings = station.settings
    heading, _, roll = (
        number(word, "Rx.HPR") for word in [*settings.get("rx.hpr", "").split(","), "", ""][:3]
    )
    # A roll of 180° has z down. With none, z is up and y lies anticlockwise from x.
    z_is_up, x = roll is not None and np.cos(np.radians(roll)) > 0, heading or 0.0
    bearings = {kind: each for kind, each in station.bearings.items() if each is not None and kind != "HZ"}
    nominal = {"HX": x, "HY": x - 90, "EX": x, "EY": x - 90} if z_is_up else {"HX": x}

    centre = settings.get("rx.center", "").split(":")
    unit = length_unit(settings.get("unit.length", "")) or 1.0
    sounding = Sounding(
        name,
        *conventions.position(settings.get("gps.lat"), settings.get("gps.lon"), tell),
        conventions.height(centre[2] if len(centre) == 3 else None, unit, tell),
        **conventions.gathered(station.rows),
        azimuths=conventions.layout(bearings or nominal),
        year=conventions.year_of(settings.get("gdp.date")),
    )
    if z_is_up:
        sounding = replace(sounding, values=sounding.values * [[1], [1], [-1]])
    return replace(conventions.in_si(sounding, "mV/km/nT"), unit=None)
