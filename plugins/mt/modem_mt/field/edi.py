"""EDI files, read by mt_metadata from a copy in which the spellings that it misreads are mended."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_mt.field.sounding import FIELD_UNIT, Sounding, degrees

_NUMERIC = re.compile(r"FREQ|SPECTRA|(Z|T|RHO)ROT|(Z[XY]{2}|T[XY])(R|I|\.?VAR)|(RHO|PHS)[XY]{2}(\.ERR)?")
_SETTING = re.compile(r'([A-Za-z]\w*)[ \t]*=[ \t]*("[^"\n]*"|\S*)')
_SEVEN = ("HX", "HY", "HZ", "EX", "EY", "RX", "RY")


@dataclass
class _Block:
    """A line that begins with `>`, and those below it."""

    name: str
    line: int
    lines: list[str] = field(default_factory=list)

    @property
    def settings(self) -> dict[str, str]:
        return {key.upper(): value.strip('"') for key, value in _SETTING.findall("\n".join(self.lines))}

    def numbers(self, empty: float) -> Array:
        numbers = []
        for line, text in enumerate(self.lines[1:], self.line + 1):
            for word in re.sub(r"(?<=\d)-", " -", text.replace(",", " ")).split():
                try:
                    numbers.append(np.nan if "*" in word else float(word.upper().replace("D", "E")))
                except ValueError:
                    raise InputError(f"'{word[:20]}' in >{self.name} is not a number", line=line) from None
        values = np.array(numbers)
        return np.where((values == empty) | (np.abs(values) > 1e30), np.nan, values)


def read_edi(path: Path, tell: Callable[[str], None]) -> Sounding:
    """Read impedances, apparent resistivities and phases, or spectra. Periods are in the file's order."""
    text = path.read_text(encoding="utf-8-sig", errors="replace")
    blocks = _blocks(text)
    named = {block.name: block for block in reversed(blocks)}
    if "HEAD" not in named:
        raise InputError("it has no >HEAD, so it is not an EDI file")
    head = named.get("=DEFINEMEAS", named["HEAD"]).settings | named["HEAD"].settings
    empty = float(head.get("EMPTY") or 1e32)

    sensors = [block.settings for block in blocks if block.name in ("HMEAS", "EMEAS")]
    north = next((each for each in sensors if each.get("CHTYPE", "").upper() == "HX"), {})
    layout = float(north.get("AZM") or 0)
    if "FREQ" in named:
        frequencies, values, errors, azimuths = _transfer_functions(blocks, empty, layout)
    elif "=SPECTRASECT" in named and "SPECTRA" in named:
        channels = _channels(named["=SPECTRASECT"], sensors)
        spectra = [block for block in blocks if block.name == "SPECTRA"]
        frequencies, values, errors, azimuths = _spectra(spectra, channels, empty, layout)
    else:
        raise InputError("it has neither >FREQ nor >SPECTRA")
    if layout % 360 and not azimuths.any():
        tell(f"the sensors stood at {layout:g}°, and the data are taken as turned to north, as it states")

    values[:, :2] *= FIELD_UNIT
    errors[:, :2] *= FIELD_UNIT
    if re.search(r"sign_?convention\s*=\s*(exp\s*\(\s*)?-", text, re.IGNORECASE):
        values = values.conj()
    name = re.search(r'DATAID[ \t]*=[ \t]*(?:"([^"\n]*)"|(.*?)(?=\s+\w+\s*=|$))', text, re.I | re.M)
    return Sounding(
        (name and (name[1] or name[2] or "").strip()) or path.stem,
        _first(head, "LAT", "REFLAT"),
        _first(head, "LONG", "LON", "REFLONG", "REFLON"),
        _first(head, "ELEV", "REFELEV") * (0.3048 if head.get("UNITS", "").upper() == "FT" else 1),
        1 / frequencies,
        values,
        errors,
        azimuths,
    )


def _first(head: dict[str, str], *keys: str) -> float:
    """The first of these settings that is given and is not 0."""
    given = (degrees(head[key]) for key in keys if head.get(key, "") not in ("", "None"))
    return next(filter(None, given), 0.0)


def _blocks(text: str) -> list[_Block]:
    blocks = [_Block("", 0)]
    for line, content in enumerate(text.splitlines(), 1):
        if start := re.match(r"\s*>\s*(!|=?[\w.]*)", content):
            blocks.append(_Block(start[1].upper().removesuffix(".EXP"), line))
        blocks[-1].lines.append(content)
    return blocks


def _through_library(section: str) -> Any:
    """The header is left out: the library refuses many dates and names, and loses the sign of -0:30:00."""
    from mt_metadata.transfer_functions.io.edi import EDI

    with tempfile.TemporaryDirectory() as folder, np.errstate(all="ignore"):
        copy = Path(folder, "mended.edi")
        copy.write_text(f">HEAD\nDATAID=site\n\n>INFO\n\n>=DEFINEMEAS\nUNITS=M\n\n{section}\n>END\n")
        return EDI(copy)


def _arrays(edi: Any) -> tuple[Array, Array]:
    return np.concatenate([edi.z, edi.t], axis=1), np.concatenate([edi.z_err, edi.t_err], axis=1)


def _row(numbers: Array) -> str:
    return " ".join(f"{number:.17g}" for number in np.ravel(numbers))


def _transfer_functions(blocks: list[_Block], empty: float, layout: float) -> tuple[Array, ...]:
    numeric = [block for block in blocks if _NUMERIC.fullmatch(block.name) and block.name != "SPECTRA"]
    columns = {block.name: block.numbers(empty) for block in numeric}
    frequencies = columns["FREQ"]
    for block in numeric:
        if block.name == "FREQ" and sum(each.name == "FREQ" for each in numeric) > 1:
            raise InputError("it holds several sites; give each a file of its own", line=block.line)
        if len(columns[block.name]) != len(frequencies):
            counts = f"{len(columns[block.name])} values for {len(frequencies)} frequencies"
            raise InputError(f">{block.name} has {counts}", line=block.line)
    if not (len(frequencies) and np.all(frequencies > 0)):
        raise InputError("its frequencies are not all positive numbers")

    polar = not any(re.fullmatch(r"Z..R", name) for name in columns)
    if polar:
        columns |= _from_polar(columns)
    # Frequencies are only numbered: the library needs two, and turns rising ones round without their angles.
    section = [">=MTSECT\nSECTID=site\n", f">FREQ\n{_row(np.arange(len(frequencies) + 1, 0, -1))}"]
    for name, numbers in columns.items():
        if re.match(r"[ZT][XY]", name):
            numbers = np.maximum(numbers, 0) if name.endswith("VAR") else numbers
            label = name if name[0] == "Z" else f"{name.replace('.', '')}.EXP"
            section.append(f">{label}\n{_row(np.r_[numbers, 0])}")
    values, errors = (each[:-1] for each in _arrays(_through_library("\n".join(section))))

    def azimuth(pattern: str, default: Array) -> Array:
        """A block's ROT= names its angles, or says that it is in the sensors' axes or turned to north."""
        stated = next((each.settings.get("ROT") for each in numeric if re.match(pattern, each.name)), None)
        key = (stated or "").upper().removesuffix(".EXP")
        fixed = {"NORTH": 0.0, "NONE": layout}
        return np.full(len(frequencies), fixed[key]) if key in fixed else columns.get(key, default)

    usual = columns.get("RHOROT" if polar else "ZROT", np.full(len(frequencies), layout))
    impedance = azimuth("RHO[XY]" if polar else "Z[XY]", usual)
    tipper = azimuth("T[XY]", columns.get("TROT", impedance))
    return frequencies, values, errors, np.column_stack([impedance, tipper])


def _from_polar(columns: dict[str, Array]) -> dict[str, Array]:
    """Impedances from ρ = 0.2 |Z|²/f and the phase, which for yx is often moved to the first quadrant."""
    made: dict[str, Array] = {}
    for pair in ("XX", "XY", "YX", "YY"):
        if f"RHO{pair}" in columns and f"PHS{pair}" in columns:
            size = np.sqrt(5 * columns["FREQ"] * np.abs(columns[f"RHO{pair}"]))
            impedance = size * np.exp(1j * np.radians(columns[f"PHS{pair}"]))
            if pair == "YX" and np.sum(impedance.real > 0) > np.sum(impedance.real < 0):
                impedance = -impedance
            variance = (size * np.radians(columns.get(f"PHS{pair}.ERR", 0.0))) ** 2
            made |= {f"Z{pair}R": impedance.real, f"Z{pair}I": impedance.imag, f"Z{pair}.VAR": variance}
    return made


def _channels(section: _Block, sensors: list[dict[str, str]]) -> list[str]:
    """The kind of each row of the spectral matrices. A second HX or HY is the remote reference."""
    kinds = {float(each["ID"]): each.get("CHTYPE", "").upper() for each in sensors if "ID" in each}
    channels: list[str] = []
    for word in "\n".join(section.lines).partition("//")[2].split()[1:]:
        kind = kinds.get(float(word))
        if not kind:
            raise InputError(f"no >HMEAS or >EMEAS describes the channel {word}", line=section.line)
        channels.append(f"R{kind[-1]}" if kind in channels or kind[0] == "R" else kind)
    if not {"HX", "HY"} <= set(channels):
        raise InputError("its spectra lack the channels HX and HY", line=section.line)
    return channels


def _spectra(blocks: list[_Block], channels: list[str], empty: float, layout: float) -> tuple[Array, ...]:
    """The library is right only for seven channels in one order, so HX and HY stand in for absent ones."""
    order = [channels.index(kind if kind in channels else "HY" if kind == "RY" else "HX") for kind in _SEVEN]
    section = [">=SPECTRASECT\nSECTID=site\nNCHAN=7\n"]
    for index, block in enumerate(blocks):
        packed = block.numbers(empty)
        if packed.size != len(channels) ** 2:
            raise InputError(
                f">SPECTRA has {packed.size} values for {len(channels)} channels", line=block.line
            )
        # Real parts lie below the diagonal and imaginary parts above it.
        packed = packed.reshape(len(channels), -1)
        real, imaginary = np.tril(packed) + np.tril(packed, -1).T, np.triu(packed, 1) - np.triu(packed, 1).T
        seven = np.ix_(order, order)
        count = float(block.settings.get("AVGT") or np.inf)
        section.append(f">SPECTRA FREQ={len(blocks) - index} AVGT={count} //49")
        section.append(_row(np.tril(real[seven]) + np.triu(imaginary[seven], 1)))
    values, errors = _arrays(_through_library("\n".join(section)))
    values[:, [kind not in channels for kind in ("EX", "EY", "HZ")]] = 0
    errors[errors == 1] = 0  # the library's mark for no error
    frequencies = np.array([float(block.settings["FREQ"]) for block in blocks])
    azimuths = np.array([float(block.settings.get("ROTSPEC") or layout) for block in blocks])
    return frequencies, values, errors, np.column_stack([azimuths, azimuths])
