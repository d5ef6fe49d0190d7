"""EDI files (Wight 1988): where each site is, how its sensors stood, and what its header states."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_core.formats.text import shown
from modem_core.geography import Frame, Place, distances, length_unit
from modem_mt.field import conventions, edi_data
from modem_mt.field.conventions import Tell, is_stated
from modem_mt.field.edi_blocks import Block, read_blocks, split_at
from modem_mt.field.sounding import Sounding, Unit

_SAME_PLACE = 60.0  # m: a position in whole seconds of arc is up to 45 m off
_REMOTE = 200.0  # m between the vertical coil and the horizontal ones
_PHOENIX_EY = 116.57  # Phoenix's MT-Editor draws Ey so many degrees from Ex, wherever it lay.


def read_edi(path: Path, tell: Tell) -> list[Sounding]:
    """Read each site of the file, from its impedances or else from its spectra."""
    blocks = read_blocks(conventions.text_of(path))
    files = split_at(blocks, "HEAD")
    if not files:
        raise InputError("it has no >HEAD, so it is not an EDI file")
    soundings = []
    for file in files:
        header = _Header(file, tell)
        parts = split_at(file, "=MTSECT", "=EMAPSECT", "=SPECTRASECT", "=TSERIESSECT", "=OTHERSECT") or [file]
        sections = [part for part in parts if any(block.name == "FREQ" for block in part)]
        sections = sections or [part for part in parts if any(block.name == "SPECTRA" for block in part)]
        if not sections:
            raise InputError("it has neither >FREQ nor >SPECTRA", line=file[0].line * (len(files) > 1))
        soundings += [_site(header, section, len(sections) > 1, path.stem, tell) for section in sections]
    if not any(block.name == "END" for block in files[-1]):
        tell("it has no >END, so it may be cut short")
    return soundings


class _Header:
    """>HEAD, >INFO, >=DEFINEMEAS and the sensors."""

    def __init__(self, blocks: list[Block], tell: Tell) -> None:
        named = {block.name: block for block in reversed(blocks)}
        self.head, self._tell = blocks[0], tell
        self.definitions = named.get("=DEFINEMEAS", self.head)
        self.sensors = [block for block in blocks if block.name in ("HMEAS", "EMEAS")][:1000]
        info = named.get("INFO", self.head)
        self.notes = "\n".join(line[:1000].strip() for line in (*self.head.lines, *info.lines))
        self.settings = info.settings | self.definitions.settings | self.head.settings
        own, defined = (length_unit(block.word("UNITS")) for block in (self.head, self.definitions))
        self.lengths = own or defined or 1.0, defined or own or 1.0
        """The metres in a unit of >HEAD, and in one of >=DEFINEMEAS."""
        # Every section of a file asks the same questions.
        self.stated, self.noted = cache(self._stated), cache(self._noted)
        self.mentions = cache(lambda pattern: bool(re.search(pattern, self.notes, re.IGNORECASE)))
        self.empty = self.head.number("EMPTY") or 1e32

    def _stated(self, pattern: str) -> str | None:
        """The first setting whose key fits, at best one of >HEAD."""
        pairs = (*self.head.settings.items(), *self.settings.items())
        return next((value for key, value in pairs if re.fullmatch(pattern, key) and is_stated(value)), None)

    def _noted(self, pattern: str) -> str | None:
        """What follows some words in the free text."""
        found = re.search(rf"(?:{pattern})[ \t]*[=:][ \t]*(.*)", self.notes, re.IGNORECASE | re.MULTILINE)
        return found[1] if found else None

    def position(self, block: Block, prefix: str) -> tuple[float, float]:
        latitude, longitude = (
            next((block.settings[prefix + key] for key in keys if prefix + key in block.settings), None)
            for keys in (("LAT", "LATITUDE"), ("LONG", "LON", "LONGITUDE"))
        )
        return conventions.position(latitude, longitude, self._tell)

    @cached_property
    def reference(self) -> tuple[float, float]:
        found = self.position(self.definitions, "REF")
        return self.position(self.head, "REF") if np.isnan(found[0]) else found

    @cached_property
    def stations(self) -> dict[float | None, Block]:
        return {block.number("ID"): block for block in reversed(self.sensors)}

    def channels(self, section: Block) -> dict[str, Block]:
        """The sensor of each channel: the one that the section names, or the first of its kind."""
        found = {block.word("CHTYPE"): block for block in reversed(self.sensors)}
        for kind in ("HX", "HY", "HZ", "EX", "EY"):
            if re.fullmatch(r"\d+\.?\d*", section.word(kind)):
                named = self.stations.get(float(section.word(kind)))
                if named and named.word("CHTYPE") == kind:
                    found[kind] = named
        return found

    def offset(self, sensor: Block | None) -> complex:
        """Metres north + i east from the reference point to a sensor's middle."""
        ends = _ends(sensor) if sensor else [0j]
        return sum(ends) / len(ends) * self.lengths[1]


def _site(header: _Header, section: list[Block], one_of_several: bool, stem: str, tell: Tell) -> Sounding:
    section[0].check_count(section[0].word("NFREQ"), section[0].line)
    if any(block.name == "FREQ" for block in section):
        data = edi_data.transfer_functions(section, header.empty, tell)
    else:
        kinds = {identity: block.word("CHTYPE") for identity, block in header.stations.items()}
        data = edi_data.spectra(section, kinds, header.empty)
    has_impedance = bool(np.nan_to_num(data.values[:, :2]).any())

    channels = header.channels(section[0])
    sensors = _bearings(channels)
    if has_impedance:
        _doubt_axes(sensors, data.angles[0], tell)
    where = header.offset(channels.get("EX") if has_impedance else channels.get("HZ"))
    latitude, longitude = _place(header, where, one_of_several, tell)
    elevation = conventions.height(header.stated("ELEV(ATION)?"), header.lengths[0], tell)

    names = [section[0].settings.get("SECTID")] * one_of_several + [header.head.settings.get("DATAID"), stem]
    north = header.stated(r"(TRANSFER_FUNCTION\.)?COORD(INATE)?_?SYS(TEM)?") or header.noted(
        r"^coordinate system"
    )
    if not north and header.mentions(r"been\s+rotated\s+(in)?to\s+(geographic|true)"):
        north = "geographic"
    declination = header.stated(r"(STATION\.)?(LOCATION\.|MAG(NETIC)?_?)?DECL(INATION)?(\.VALUE)?")
    declination = declination or header.noted(r"^(?:magnetic )?declination|\bM\. DECL")
    minus = re.match(r"\W{0,3}?(e(xp)?\W{0,4}?)?-", header.noted("sign[_ ]?convention") or "", re.IGNORECASE)

    sounding = Sounding(
        next(name for name in names if name and name.strip()).strip(),
        latitude,
        longitude,
        elevation or conventions.height(header.stated("REFELEV"), header.lengths[1], tell),
        data.periods,
        data.values.conj() if minus else data.values,
        data.errors,
        data.azimuths(sensors),
        north=conventions.north_of(north),
        declination=conventions.declination(declination, tell),
        year=conventions.year_of(header.stated("ACQDATE|ENDDATE")),
        from_variances=not data.polar,
        base=None if has_impedance else _base(header, channels, where, latitude, longitude, tell),
    )
    if data.polar:  # Resistivities are in Ωm, whatever is said of impedances.
        sounding = replace(conventions.in_si(sounding, "mV/km/nT"), unit=None)
    else:
        sounding = conventions.in_si(sounding, _unit(header, section, tell))
    marks = (
        conventions.number(header.stated(rf".*QUALITY\w*\.{key}"), "the quality mark")
        for key in (r"RATING(\.VALUE)?", "GOOD_?FROM_?PERIOD", "GOOD_?TO_?PERIOD")
    )
    return conventions.rated(sounding, *marks)


def _unit(header: _Header, section: list[Block], tell: Tell) -> Unit:
    """The standard's UNITS are those of length, but writers also put the impedance's there."""
    own = [block for block in section if re.fullmatch(r"=MTSECT|Z[XY]{2}R", block.name)]
    stated = [block.settings.get("UNITS") for block in (*own, header.head, header.definitions)]
    stated += [header.stated(r"(TRANSFER_FUNCTION\.|(Z|IMPEDANCE)[._]?)UNITS?"), header.noted("^units")]
    words = [text for text in stated if text and is_stated(text) and not length_unit(text)]
    for text in words:
        if unit := conventions.impedance_unit(text):
            return unit
    if words:
        tell(f"the unit {shown(words[0])} is not known, and is taken as mV/km/nT; --units changes that")
    return "mV/km/nT"


def _ends(sensor: Block) -> list[complex]:
    suffixes = ("", "2") if sensor.name == "EMEAS" and {"X2", "Y2"} & set(sensor.settings) else ("",)
    return [complex(sensor.number(f"X{end}") or 0, sensor.number(f"Y{end}") or 0) for end in suffixes]


def _bearings(channels: dict[str, Block]) -> Array:
    """How the sensors stood, as `Sounding.azimuths`. A dipole with no AZM points from one end to the other."""
    stated: dict[str, float | None] = {}
    for kind in {"HX", "HY", "EX", "EY"} & set(channels):
        ends, azimuth = _ends(channels[kind]), channels[kind].number("AZM")
        along = float(np.angle(ends[-1] - ends[0], deg=True)) if ends[-1] != ends[0] else None
        stated[kind] = along if azimuth is None else azimuth
    if None not in (ex := stated.get("EX"), ey := stated.get("EY")):
        between = (ey or 0) - (ex or 0)
        if abs(between % 360 - _PHOENIX_EY) < 0.15 and "AZM" not in channels["EY"].settings:
            del stated["EY"]
    return conventions.layout(stated)


def _doubt_axes(sensors: Array, angles: Array | None, tell: Tell) -> None:
    (ex, ey), (hx, _) = sensors[:2]
    if angles is None:
        if abs((ex - hx + 180) % 360 - 180) > 2:
            tell(
                f"it states no rotation, so Ex is taken at {ex:.0f}° and Hx at {hx:.0f}°, as its sensors say"
            )
    elif abs((hx + 180) % 360 - 180) > 0.5 and not angles.any():
        tell(
            f"the sensors stood at {hx:g}°, and the data are taken as turned to north, as it states; "
            f"if they were not, give --north geomagnetic --declination {hx:g}"
        )
    elif 2 < abs((ey - ex) % 180 - 90) < 80:
        tell(
            f"its dipoles lay {(ey - ex) % 180:.0f}° apart, and the data are taken as put right, as it states"
        )


def _moved(latitude: float, longitude: float, offset: complex) -> tuple[float, float]:
    if not offset or np.isnan(latitude):
        return latitude, longitude
    moved = Frame(latitude, longitude).to_globe(np.array(offset.real), np.array(offset.imag))
    return float(moved[0]), float(moved[1])


def _place(header: _Header, offset: complex, one_of_several: bool, tell: Tell) -> tuple[float, float]:
    """LAT and LONG, or else the reference point and the sensors' offset from it."""
    own, reference = header.position(header.head, ""), header.reference
    if one_of_several:
        return _moved(*(own if np.isnan(reference[0]) else reference), offset)
    sensors = _moved(*reference, offset) if abs(offset) > _SAME_PLACE else reference
    if 0 in own and not np.isnan(reference[0]):  # A lone 0 is a blank too.
        own = own[0] or reference[0], own[1] or reference[1]
    if np.isnan(own[0]):
        # Files that were made from J-files keep the exact position in their notes, and round the reference.
        noted = conventions.position(
            header.noted("^latitude"), header.noted("^longitude"), lambda fault: None
        )
        if not np.isnan(noted[0]) and not distances(*np.array([*noted, *sensors])) > _REMOTE:
            return noted
        if is_stated(header.head.settings.get("LAT")) and not np.isnan(sensors[0]):
            tell("LAT and LONG give no position, so REFLAT and REFLONG are used; --sites overrules them")
        return sensors
    apart = distances(*np.array(own), *np.transpose([reference, sensors])).min()
    if apart > _SAME_PLACE:
        tell(
            f"LAT and LONG ({own[0]:.5f}, {own[1]:.5f}) are used, though REFLAT and REFLONG "
            f"({reference[0]:.5f}, {reference[1]:.5f}) lie {apart / 1000:.2f} km away; --sites overrules both"
        )
    return own


def _base(
    header: _Header, channels: dict[str, Block], site: complex, latitude: float, longitude: float, tell: Tell
) -> Place | None:
    """A ZTEM base station: named in the header, or given by coils that lie far from the vertical one."""
    start = r"(BASE_?(STATION)?|REFERENCE)[._]?"
    place = conventions.position(
        header.stated(f"{start}LAT(ITUDE)?"), header.stated(f"{start}LON(G|GITUDE)?"), tell
    )
    offset = header.offset(channels.get("HX")) - site
    if np.isnan(place[0]) and {"HX", "HZ"} <= set(channels) and abs(offset) > _REMOTE:
        place = _moved(latitude, longitude, offset)
    if np.isnan(place[0]):
        if header.mentions(r"\bZTEM\b"):
            tell(conventions.NO_BASE)
        return None
    elevation = conventions.height(header.stated(f"{start}ELEV(ATION)?"), header.lengths[0], tell)
    return Place(header.stated(f"{start}(ID|NAME)") or "base", *place, elevation or None)
