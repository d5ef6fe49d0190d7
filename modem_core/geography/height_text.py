"""Heights in text files: ESRI ASCII grids, and XYZ points."""

from __future__ import annotations

import logging
import re
from contextlib import suppress

import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_core.formats.table import Columns, Row, Table
from modem_core.formats.text import TextFile, shown, to_number
from modem_core.geography.places import POSITIONS
from modem_core.geography.rasters import Raster
from modem_core.geography.spelling import FOOT

log = logging.getLogger(__name__)

_ESRI = re.compile(r"n(cols|rows)|[xy]ll(corner|cent(er|re))|cellsize|d[xy]|nodata(_value)?")
_HOLE = re.compile(r"|[+-]?(nan|inf)|#?n/?[av]|null|none|no_?data|missing|\*+|-+|\?|\.", re.IGNORECASE)
_AXES = {"longitude": 0, "easting": 0, "latitude": 1, "northing": 1, "elevation": 2, "elevation_ft": 2}
_COLUMNS = Columns(required=("east", "north", "height"))
_TITLE_LINES = 200


def is_esri(text: TextFile) -> bool:
    return any(re.match(r'[\s"]*n(cols|rows)\b', line, re.IGNORECASE) for line in text.lines[:20])


def read_esri(text: TextFile) -> Raster:
    header: dict[str, float] = {}
    rows = [np.empty(0)]
    for line in text.content():
        content = text.lines[line - 1]
        # Commas are decimal marks unless they part the numbers, or there are points.
        commas = "," in content and "." not in content and re.search(r"[^,\s][\s;]+[^,\s]", content)
        text.decimal = "comma" if commas else "point"
        words = text.words(line)
        if len(rows) == 1 and len(words) == 2 and _ESRI.fullmatch(key := words[0].lower()):
            is_hole = key.startswith("nodata")
            header["nodata" if is_hole else key.replace("centre", "center")] = (
                _height(text, words[1], line) if is_hole else text.number(words[1], key, line)
            )
        elif header:
            try:
                rows.append(np.array(words, float))
            except ValueError:
                rows.append(np.array([_height(text, word, line) for word in text.separate(words)]))
    heights = np.concatenate(rows)

    def centres(axis: str, count: str) -> Array:
        step = header.get(f"d{axis}") or header["cellsize"]
        first = (
            header[f"{axis}llcenter"] if f"{axis}llcenter" in header else header[f"{axis}llcorner"] + step / 2
        )
        if not (step > 0 and 2 <= header[count] <= heights.size):
            raise InputError(f"its {count} or cellsize does not fit its {heights.size} heights", text.path)
        return first + step * np.arange(int(header[count]))

    try:
        east, north = centres("x", "ncols"), centres("y", "nrows")
    except KeyError as error:
        raise InputError(f"its header lacks {error.args[0]}", text.path) from None
    if heights.size != len(north) * len(east):
        raise InputError(f"it has {heights.size} heights for {len(north)} rows of {len(east)}", text.path)
    return Raster(east, north[::-1], heights.reshape(len(north), -1), holes=(header.get("nodata", np.nan),))


def read_xyz(text: TextFile) -> Array:
    """Rows of east, north and height in m, with NaN for a hole. A header may give another order."""
    first = next((line for line in text.content() if _is_row(text.lines[line - 1])), None)
    if (
        first is None
        or sum(bool(line.strip()) and line.lstrip()[0] not in "#!" for line in text.lines[:first])
        > _TITLE_LINES
    ):
        raise InputError("it has no rows of east or longitude, north or latitude, and height", text.path)
    delimiter = _delimiter(text.lines[first - 1])
    header, columns, scale = _header(text, first, delimiter)
    for line, content in enumerate(text.lines[: first - 1], 1):
        if re.match(r'[\s"]*[-+]?\d+[.,]\d', content):
            raise text.fault(f"expected numbers, found {shown(content.strip())}", line)

    width = len(header) or 3
    table = _plain(text.lines[first - 1 :], delimiter)
    if table.shape[1] == width and np.isfinite(table[:, columns[:2]]).all():
        return table[:, columns] * [1, 1, scale]

    headings = [f"column {at + 1}" if at >= len(header) else header[at] for at in range(width)]
    for name, at in zip(_COLUMNS.required, columns, strict=True):
        headings[at] = name
    text.line = first - 1
    rows = Table(text, _COLUMNS, headings, delimiter or " ")
    points = [(row.number("east"), row.number("north"), _height_in(row)) for row in rows]
    return np.reshape(points, (-1, 3)) * [1, 1, scale]


def _plain(lines: list[str], delimiter: str | None) -> Array:
    """Millions of plain rows are read at NumPy's speed. The result has no columns if they are not plain."""

    def number(word: str) -> float:
        return np.nan if _HOLE.fullmatch(word.strip()) else float(word)

    for converters in (None, number):
        with suppress(ValueError):
            return np.loadtxt(
                lines, delimiter=delimiter, comments=None, ndmin=2, quotechar='"', converters=converters
            )
    return np.empty((0, 0))


def _height_in(row: Row) -> float:
    try:
        word = row.text("height", "")
    except InputError:  # A spreadsheet's #N/A
        return np.nan
    return np.nan if _HOLE.fullmatch(word) else row.number("height")


def _height(text: TextFile, word: str, line: int) -> float:
    value = np.nan if _HOLE.fullmatch(word) else to_number(word)
    if value is None:
        raise text.fault(f"expected numbers, found {shown(word)}", line)
    return value


def _delimiter(content: str) -> str | None:
    """None stands for blanks."""
    content = re.sub(r'"[^"]*"', "0", content).strip()
    if marks := [mark for mark in ";\t|" if mark in content]:
        return None if marks[0] == "\t" and re.search(r"\d +[-\d]|\t\t", content) else marks[0]
    return "," if "," in content and (len(content.split()) < 3 or re.search(r",\s|\s,", content)) else None


def _cells(content: str, delimiter: str | None) -> list[str]:
    """Enough to find the header and the first row."""
    return [cell.strip(' \t"') for cell in content.split(delimiter)]


def _is_row(content: str) -> bool:
    cells = _cells(content[:1000], _delimiter(content[:1000]))
    numbers = sum(to_number(cell.replace(",", ".")) is not None for cell in cells)
    return numbers >= 2 and 2 * numbers >= sum(map(bool, cells))


def _header(text: TextFile, first: int, delimiter: str | None) -> tuple[list[str], list[int], float]:
    """The headings, the columns of east, north and height, and the metres up in a unit of the last."""
    for content in text.lines[: first - 1][::-1]:
        bare = re.sub(r"\s+(?=[(\[])", "_" if delimiter is None else " ", content.lstrip("#!/% \t"))
        cells = _cells(bare, delimiter)
        while cells and not cells[-1]:
            cells.pop()
        names = [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in cells]
        axes = [2 if name.startswith("depth") else _AXES.get(POSITIONS.get(name, "")) for name in names]
        if len(cells) == 3 and axes.count(None) == 1 and {0, 1} <= set(axes):
            axes[axes.index(None)] = 2
        width = len(_cells(text.lines[first - 1].rstrip(" \t,;"), delimiter))
        if not {0, 1, 2} <= set(axes) or (len(cells) > width + 1 and content.lstrip()[0] in "#!/%"):
            continue
        if any(axes.count(axis) > 1 for axis in range(3)):
            raise text.fault(
                f"the header {shown(content)} names a coordinate twice; keep three columns", first - 1
            )
        name = names[axes.index(2)]
        scale = FOOT if re.search("(_|^)f(ee)?t$", name) else 1000.0 if name.endswith("_km") else 1.0
        if name.startswith("depth") and _mostly_positive(text, first, delimiter, axes.index(2)):
            scale = -scale
            log.warning("%s: its column %s is taken as depth below sea level", text.path, shown(name))
        return cells, [axes.index(axis) for axis in range(3)], scale
    return [], [0, 1, 2], 1.0


def _mostly_positive(text: TextFile, first: int, delimiter: str | None, column: int) -> bool:
    lines = text.lines[first - 1 :: len(text.lines) // 1000 + 1]
    cells = ["".join(_cells(line, delimiter)[column : column + 1]) for line in lines]
    values = [value for cell in cells if abs(value := to_number(cell.replace(",", ".")) or 0) < 9000]
    return sum(value > 0 for value in values) > sum(value < 0 for value in values)
