"""ModEM's two control files. A value follows the colon, or if there is none it stands in ModEM's column."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from modem_core.classic.commands.program import Air
from modem_core.formats.text import TextFile, shown, to_number

_KRYLOV = ("PCG", "QMR", "TFQMR", "BICG")


@dataclass(frozen=True)
class InversionControl:
    """The eight lines of the file, with ModEM's defaults."""

    name: str = "Modular"
    damping: float = 10.0
    divisor: float = 10.0
    first_step: float = 20.0
    stall: float = 2e-3
    target_rms: float = 1.05
    least_damping: float = 1e-4
    iterations: int = 300


@dataclass(frozen=True)
class ForwardControl:
    """What matters to our solver of all that the file sets."""

    tolerance: float = 1e-7
    air: Air | None = None
    nested: Path | None = None


class _Entry(NamedTuple):
    line: int
    label: str
    value: str


def read_inversion_control(path: Path, decimal: str | None = None) -> InversionControl:
    text, entries = _entries(path, decimal, column=37)
    entries = [entry for entry in entries if not entry.label.startswith("#")]
    if len(entries) < 8:
        raise text.fault(
            f"an inversion control file has 8 settings, but this has {len(entries)}", len(text.lines)
        )
    for entry in entries[8:]:
        text.notice(
            f"{shown(entry.label or entry.value)} follows the 8 settings, and is not read", entry.line
        )
    if not entries[0].value:
        raise text.fault("the name of the output files is missing", entries[0].line)

    def number(index: int, what: str, least: float, *, above: bool = False) -> float:
        value = _numbers(text, entries[index], what)[0]
        if value < least or (above and value == least):
            raise text.fault(
                f"{what} must be {'above' if above else 'at least'} {least:g}", entries[index].line
            )
        return value

    return InversionControl(
        name=entries[0].value,
        damping=number(1, "the initial lambda", 0, above=True),
        divisor=number(2, "the divisor of lambda", 1),
        first_step=number(3, "the initial search step", 0, above=True),
        stall=number(4, "the change of RMS at which lambda falls", 0),
        target_rms=number(5, "the target RMS", 0),
        least_damping=number(6, "the least lambda", 0),
        iterations=int(number(7, "the number of iterations", 0)),
    )


def read_forward_control(path: Path, decimal: str | None = None) -> ForwardControl:
    text, entries = _entries(path, decimal, column=49)
    tolerances, air, nested, position = [], None, None, 0
    while entries:
        entry = entries.pop(0)
        if "#" in entry.label:
            position += position == 6  # That is how the seventh line is turned off.
            continue
        position += 1
        label, value = entry.label.lower(), " ".join(entry.value.lower().split())
        numeric = to_number("".join(value.replace(",", " ").split()[:1])) is not None

        # One branch of ModEM goes by the labels, in any order, and the others by position.
        solves = "tolerance" in label and "solver" in label
        if solves or (position in (4, 5) and numeric and "divergence" not in label):
            tolerances.append(_numbers(text, entry, "the tolerance")[0])
            if tolerances[-1] <= 0:
                raise text.fault("the tolerance must be above 0", entry.line)
        elif value.startswith(("mirror", "fixed height", "read from file")):
            if not entries:
                raise text.fault("the next line must hold the parameters of these air layers", entry.line)
            air = _air(text, value, entries.pop(0))
        elif "nested" in label or (
            position == 7 and not numeric and not any(map(label.count, ("air", "solver")))
        ):
            nested = _nested(text, entry)
        elif value.upper() in _KRYLOV:
            continue
        elif "divergence" in label or position <= 6:
            _numbers(text, entry, "a setting of ModEM's divergence correction")
        elif "air layers" in label and value:
            cause = f"air layers are 'mirror', 'fixed height' or 'read from file', not {shown(entry.value)}"
            raise text.fault(cause, entry.line)
        else:
            setting = shown(entry.label) + f": {shown(entry.value)}" * bool(entry.value)
            text.notice(f"{setting} has no meaning here, and is not read", entry.line)
    if not tolerances:
        raise text.fault("this forward control file sets no tolerance", len(text.lines))
    return ForwardControl(min(tolerances), air, nested)


def _entries(path: Path, decimal: str | None, column: int) -> tuple[TextFile, list[_Entry]]:
    text = TextFile.read(path, "comma" if decimal == "comma" else "point" if decimal else None)
    entries = []
    for number, line in enumerate(text.lines, start=1):
        label, colon, value = line.partition(":")
        if (own := line.find(" : ", column - 4, column)) > 0:  # The label has a colon too.
            label, value = line[:own], line[own + 2 :]
        if not colon:
            label, value = (
                (line, "") if line.lstrip().startswith("#") else (line[: column - 1], line[column - 1 :])
            )
        if line.strip():
            entries.append(_Entry(number, label.strip(), value.split(" #")[0].split(" !")[0].strip()))
            text.lines[number - 1] = value
    return text, entries


def _numbers(text: TextFile, entry: _Entry, what: str) -> list[float]:
    """The numbers that the value opens with; there is at least one."""
    first, *rest = text.words(entry.line) or [""]
    values = [text.number(first, what, entry.line)]
    for word in rest:
        if to_number(word) is None:
            break
        values.append(text.number(word, what, entry.line))
    return values


def _air(text: TextFile, method: str, entry: _Entry) -> Air:
    count, *values = _numbers(text, entry, "the parameters of the air layers")
    if count != int(count) or not 2 <= count <= 200:
        raise text.fault("the number of air layers must be a whole number from 2 to 200", entry.line)
    layers = int(count)

    def take(needed: int, what: str) -> list[float]:
        if len(values) < needed or not all(0 < value < 1e6 for value in values[:needed]):
            raise text.fault(f"after the number of air layers must come {what}, positive", entry.line)
        return values[:needed]

    if method.startswith("fixed height"):
        return Air("fixed height", layers, 1e3 * take(1, "their height in km")[0])
    if method.startswith("mirror"):
        growth, top = take(2, "their growth and the least top thickness in km")
        if growth > 10:
            raise text.fault("air layers may grow at most tenfold from one to the next", entry.line)
        return Air("mirror", layers, 1e3 * top, growth)
    return Air(
        "read from file", layers, thicknesses=tuple(1e3 * km for km in take(layers, "their thicknesses"))
    )


def _nested(text: TextFile, entry: _Entry) -> Path | None:
    """As in ModEM, naming a file that does not exist turns nesting off."""
    name = entry.value.strip("'\"")
    if len(name) <= 1 or name.startswith("#"):
        return None
    if os.path.isfile(name):
        return Path(name)
    text.notice(f"there is no file {name[:200]!r}, so nothing is nested", entry.line)
    return None
