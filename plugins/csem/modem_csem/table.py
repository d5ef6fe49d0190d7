"""A plain CSV table: one row per datum, with its source and its receiver."""

from __future__ import annotations

import csv
import io
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from modem_core.classic.formats import Duplicates
from modem_core.contracts import DataFormat, DataFunctional, Datum, Method, Survey
from modem_core.errors import InputError
from modem_core.files import write_text
from modem_core.formats.text import Decimal, TextFile, first_words, shown
from modem_core.registry import suggest
from modem_csem import rows
from modem_csem.antennas import Point, Sensor, Source

_SOURCE = (
    "source",
    "kind",
    "source_x",
    "source_y",
    "source_z",
    "source_azimuth",
    "source_dip",
    "strength",
    "path",
)
_RECEIVER = ("receiver", "x", "y", "z", "azimuth", "dip")
_COLUMNS = ("frequency", *_SOURCE, *_RECEIVER, "component", "value", "imaginary", "error")

_PREAMBLE = "# SI units, exp(+iωt); x north, y east, z down; angles in degrees; amplitudes as log10.\n"


class CsemTable(DataFormat):
    """A CSV table of sources, receivers and data, which holds every kind of CSEM survey."""

    name = "csem-csv"
    methods = ("csem",)

    decimal: Decimal = None
    duplicates: Duplicates = "refuse"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        words = {word.lower() for line in first_words(path, 1) for word in line}
        return "component" in words and bool({"source_x", "path"} & words)

    def read(self, path: Path, method: Method, data_types: Mapping[str, DataFunctional]) -> Survey:
        text = TextFile.read(path, self.decimal)
        components = {name.lower(): (kind, name) for kind in data_types.values() for name in kind.components}
        sources: dict[tuple[str, ...], Source] = {}
        data = []
        for row in _rows(text):
            word = row.text("component")
            known = components.get(word.lower()) or components.get(f"{word.lower()}_field")
            if known is None:
                names = [name.removesuffix("_Field") for _, name in components.values()]
                raise text.fault(f"unknown component {shown(word)}; known: {', '.join(names)}")
            kind, component = known

            key = tuple(row.cells.get(name, "") for name in ("frequency", "period", *_SOURCE))
            if key not in sources:
                sources[key] = _source(row)
            # A table with no values is a template, for forward modelling.
            value = complex(row.number("value", None if "value" in row.cells else 0.0))
            if kind.is_complex and "value" in row.cells:
                value += 1j * row.number("imaginary")
            datum = Datum(
                sources[key], kind, _sensor(row), component, value, row.number("error", 0.0), text.line
            )
            data.append(rows.from_degrees(datum))
        return rows.gather(text, data, self.duplicates)

    def write(self, path: Path, method: Method, survey: Survey) -> None:
        out = io.StringIO()
        table = csv.writer(out, lineterminator="\n")
        table.writerow(_COLUMNS)
        sources = {source: _source_cells(source) for source in survey.transmitters}
        for datum in map(rows.to_degrees, survey.data()):
            site: Any = datum.receiver
            place = (site.x, site.y, site.z, getattr(site, "azimuth", 0.0), getattr(site, "dip", 0.0))
            imaginary = f"{datum.value.imag:.9g}" if datum.data_type.is_complex else ""
            numbers = (f"{datum.value.real:.9g}", imaginary, f"{datum.error:.9g}")
            component = datum.component.removesuffix("_Field")
            table.writerow(
                [*sources[datum.transmitter], _name(site.name), *map(_short, place), component, *numbers]
            )
        write_text(path, _PREAMBLE + out.getvalue())


class _Row:
    """The cells of the line last taken, by column."""

    def __init__(self, file: TextFile, cells: dict[str, str]) -> None:
        self.file, self.cells = file, cells

    def text(self, column: str) -> str:
        if not self.cells.get(column):
            lack = "is empty" if column in self.cells else "is missing from the table"
            raise self.file.fault(f"the column '{column}' {lack}, but this row needs it")
        return self.cells[column]

    def number(self, column: str, default: float | None = None) -> float:
        if default is not None and not self.cells.get(column):
            return default
        return self.parse(self.text(column), column)

    def parse(self, word: str, column: str) -> float:
        if "," in word and self.file.decimal != "comma":
            cause = (
                f'{shown(word)} ({column}) has a comma; for decimal commas give the format decimal = "comma"'
            )
            raise self.file.fault(cause)
        return self.file.number(word.replace(",", "."), column)

    def name(self, column: str) -> str:
        name = self.cells.get(column, "")
        return name[1:] if name[:1] == "'" and name[1:2] in _FORMULA else name


def _rows(text: TextFile) -> Iterator[_Row]:
    columns: list[str] = []
    delimiter = ","
    for number in text.content():
        line = text.lines[number - 1]
        if not columns:
            delimiter = max(",;\t", key=line.count)
        try:
            cells = [
                cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            ]
        except csv.Error as error:
            raise text.fault(f"this is no row of a CSV table: {error}") from error
        if not columns:
            columns = _header(text, cells)
        elif len(cells) < len(columns) or any(cells[len(columns) :]):
            raise text.fault(f"this row has {len(cells)} cells, but the header names {len(columns)} columns")
        else:
            yield _Row(text, dict(zip(columns, cells, strict=False)))


def _header(text: TextFile, cells: list[str]) -> list[str]:
    columns, known = [cell.lower() for cell in cells], ("period", *_COLUMNS)
    while len(columns) > 1 and not columns[-1]:
        columns.pop()
    for column in columns:
        if column not in known:
            cause = f"unknown column {shown(column)}{suggest(column[:80], known)}"
            raise text.fault(f"{cause}; known: {', '.join(known)}")
        if columns.count(column) > 1:
            raise text.fault(f"the column '{column}' appears twice")
    if ("frequency" in columns) == ("period" in columns):
        raise text.fault("the table needs either a column 'frequency' (Hz) or a column 'period' (s)")
    return columns


def _source(row: _Row) -> Source:
    timing = "period" if "period" in row.cells else "frequency"
    period = row.number(timing)
    if period <= 0:
        raise row.file.fault(f"the {timing} must be positive")
    kind: Any = row.cells.get("kind", "").lower() or ("wire" if row.cells.get("path") else "electric")
    path: list[Point] = []
    if kind in ("wire", "loop") or row.cells.get("path"):
        numbers = [row.parse(word, "path") for word in row.text("path").replace("|", " ").split()]
        if len(numbers) % 3:
            raise row.file.fault("a path is x y z for each corner, as in '0 0 0 | 100 0 0'")
        path = list(zip(numbers[::3], numbers[1::3], numbers[2::3], strict=True))
    x, y, z = (row.number(f"source_{axis}", 0.0 if path else None) for axis in "xyz")
    angles = row.number("source_azimuth", 0.0), row.number("source_dip", 0.0)
    strength = row.number("strength", 1.0)
    try:
        period = period if timing == "period" else 1 / period
        return Source(period, row.name("source"), kind, x, y, z, *angles, strength, tuple(path))
    except InputError as error:
        raise row.file.fault(error.cause) from error


def _sensor(row: _Row) -> Sensor:
    x, y, z = (row.number(axis) for axis in "xyz")
    name = row.name("receiver") or f"({x:g} {y:g} {z:g})"
    return Sensor(name, x, y, z, azimuth=row.number("azimuth", 0.0), dip=row.number("dip", 0.0))


def _source_cells(source: Source) -> list[str]:
    place = (source.x, source.y, source.z, source.azimuth, source.dip)
    path = " | ".join(" ".join(map(_short, corner)) for corner in source.path)
    cells = [""] * len(place) if path else [_short(number) for number in place]
    return [
        f"{1 / source.period:.15g}",
        _name(source.name),
        source.kind,
        *cells,
        _short(source.strength),
        path,
    ]


def _short(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


_FORMULA = ("=", "+", "-", "@", "'")


def _name(name: str) -> str:
    """On one line, and guarded so that a spreadsheet does not take it for a formula."""
    return "'" * name.startswith(_FORMULA) + " ".join(name.split())
