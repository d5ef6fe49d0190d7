"""The one reader of text files, which takes them as editors, spreadsheets and Fortran programs leave them.

    text = TextFile.read(path)
    nx, ny = text.integers(2, "the grid's size")
    text.check_size((nx, ny))
    values = text.numbers(nx * ny, "the values", run=nx)

Every fault is an `InputError` that names the file and the line. Time is linear in the size of the file.
"""

from __future__ import annotations

import logging
import math
import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from itertools import takewhile
from pathlib import Path
from typing import Annotated, Literal

import numpy as np
from pydantic import AfterValidator, Field

from modem_core.errors import InputError
from modem_core.formats.decoding import code_page, decode, other_readings
from modem_core.jet import Array

__all__ = [
    "MAX_BYTES",
    "MAX_CELLS",
    "Decimal",
    "Encoding",
    "TextFile",
    "exact",
    "first_words",
    "shown",
    "to_number",
]

MAX_BYTES = 2 * 1024**3
MAX_CELLS = 100_000_000

Decimal = Annotated[
    Literal["point", "comma"] | None,
    Field(description="the decimal mark, needed only where 1,5 could be one number or two"),
]
"""The option that each text format offers: `decimal: Decimal = None`."""

Encoding = Annotated[
    str | None,
    AfterValidator(code_page),
    Field(description="the code page of a file that is not Unicode, such as cp1251, gbk or cp932"),
]
"""The option of a format whose files hold names: `encoding: Encoding = None`."""

log = logging.getLogger(__name__)

_COMMENT = re.compile(r"(?:^|[\s,;\"])(?:[#!]|/(?!\S))")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(?:[EeDd][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_EMPTY_FIELD = re.compile(r"[,;]\s*[,;]")
_BARE_EXPONENT = re.compile(r"([+-]?\d\.\d{4,})([+-]\d{3})")
_BEFORE_SIGN = re.compile(r"(?<=[\d.])(?=[+-][\d.])")
_AFTER_EXPONENT = re.compile(r"(?<=[EeDd][+-]\d\d)(?=\d\.)")
_WHOLE_E = re.compile(r"-?\d\.\d+E[+-]\d\d")
_BROKEN_E = re.compile(r"-?\d(\.\d*(E[+-]\d)?)?")
_REPEAT = re.compile(r"(\d{1,12})\*(.+)")


def shown(word: str) -> str:
    """Quote a user's text for a message: short, and with no control characters."""
    return repr(word if len(word) <= 40 else word[:37] + "...")


def exact(value: float, decimals: int = 3) -> str:
    """Write a number with so many decimals, or with more where it needs them."""
    text = f"{value + 0.0:.{decimals}f}"
    return text if float(text) == value else repr(float(value))


def to_number(word: str) -> float | None:
    """The value of a number as Python or Fortran writes it, or None."""
    try:
        return float(word)
    except ValueError:
        # Fortran drops the E from an exponent of three digits.
        bare = _BARE_EXPONENT.fullmatch(word)
    try:
        return float(f"{bare[1]}e{bare[2]}" if bare else word.lower().replace("d", "e"))
    except ValueError:
        return None


def may_be_thousands(word: str) -> bool:
    """Whether the mark in a number could just as well part its thousands, as in 86.400."""
    return _THOUSANDS.fullmatch(word) is not None


def opening(path: Path) -> TextFile:
    """The start of a file. It is empty if the file is not text."""
    try:
        with path.open("rb") as file:
            return TextFile(path, decode(file.read(65536), path)[0], "point")
    except (OSError, InputError):
        return TextFile(path, "")


def first_words(path: Path, lines: int = 20) -> list[list[str]]:
    """The words of the first lines that are no comments, for `recognises`. Empty if the file is not text."""
    text = opening(path)
    try:
        return [text.words(number) for _, number in zip(range(lines), text.content(), strict=False)]
    except InputError:
        return []


class TextFile:
    """The lines of a file, numbered from 1, with a cursor that passes over blank lines and comments."""

    def __init__(self, path: Path, text: str, decimal: Literal["point", "comma"] | None = None) -> None:
        self.path, self.decimal = path, decimal
        if "\r" in text:
            text = re.sub(r"\r\r\n|\r\n?", "\n", text)
        self.lines = text.removesuffix("\n").split("\n")
        self._unfinished = not text[-1:].isspace()
        self.line = 0
        """The number of the last line that was taken. Set it to skip lines unread, or to go back."""
        self._page_assumed = False
        self._ends: list[int] = []
        self._sources: list[int] = []

    @classmethod
    def read(
        cls, path: Path, decimal: Literal["point", "comma"] | None = None, encoding: str | None = None
    ) -> TextFile:
        """Read UTF-8, UTF-16 or UTF-32, or else the code page `encoding`, by default Western European."""
        try:
            if path.exists() and not path.is_file():
                raise InputError("is not a file", path)
            if path.stat().st_size > MAX_BYTES:
                raise InputError(f"is larger than {MAX_BYTES >> 30} GiB, the limit for a text file", path)
            text, assumed = decode(path.read_bytes(), path, encoding)
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}", path) from error
        if not text or text.isspace():
            raise InputError("the file is empty", path)
        file = cls(path, text, decimal)
        file._page_assumed = assumed
        return file

    def fault(self, cause: str, line: int | None = None) -> InputError:
        """Return the error for a line, by default the last one taken."""
        return InputError(cause, self.path, line or self.line or None)

    def thousands_fault(self, word: str, line: int) -> InputError:
        """Return the error for a number whose mark is not the file's decimal mark."""
        fraction, whole = word.replace(",", ".").rstrip("0").rstrip("."), re.sub("[.,]", "", word)
        return self.fault(
            f"{shown(word)} may be {fraction} or {whole}; write it with no mark between the thousands, and "
            "with the decimal mark of the other numbers",
            line,
        )

    def check_name(self, name: str, line: int | None = None) -> None:
        """Warn, once for the file, of a name that depends on a code page which had to be assumed."""
        if self._page_assumed and not name.isascii():
            self._page_assumed = False
            others = "".join(f"; {page} gives {shown(each)}" for page, each in other_readings(name).items())
            cause = (
                f"the file is not Unicode, and is read as cp1252, which gives the name {shown(name)}{others}. "
                'If that is wrong, save it as UTF-8, or give format = {encoding = "..."} or --encoding'
            )
            log.warning("%s", self.fault(cause, line))

    def check_size(self, shape: Sequence[int]) -> None:
        """Refuse an absurd grid before anything is allocated for it."""
        size = "×".join(f"{count:.10g}" for count in shape)
        if min(shape) < 1:
            raise self.fault(f"a grid cannot have {size} cells")
        if math.prod(shape) > MAX_CELLS:
            raise self.fault(f"a grid of {size} cells is beyond the limit of {MAX_CELLS:,} cells")

    # Single lines, wherever the cursor is.

    def words(self, line: int, *, whole: bool = False) -> list[str]:
        """Split a line at blanks, commas and semicolons, up to any comment.

        With `whole` the line holds no fractions, so that a comma can only be a separator.
        """
        text = self.lines[line - 1]
        if "#" in text or "!" in text or "/" in text:
            text = _COMMENT.split(text, maxsplit=1)[0]
        if "," not in text and ";" not in text and '"' not in text:
            return text.split()

        if _EMPTY_FIELD.search(text.strip(",; \t")):
            raise self.fault("a field is empty", line)
        words = text.replace(";", " ").replace('"', " ").split()
        if self.decimal == "comma" and not whole:
            return [word.strip(",").replace(",", ".") for word in words if word.strip(",")]
        if self.decimal is None and not whole:
            for word in filter(_DECIMAL_COMMA.fullmatch, words):
                raise self.fault(
                    f"{shown(word)} may be one number with a decimal comma, or two numbers; "
                    'say which with format = {decimal = "comma"} or "point" in a run file, or with --decimal',
                    line,
                )
        return " ".join(words).replace(",", " ").split()

    @staticmethod
    def separate(words: Sequence[str]) -> list[str]:
        """Part numbers that touch because they fill their columns. Other words stay as they are."""
        return [part for word in words for part in _parts(word)]

    def number(self, word: str, what: str, line: int | None = None) -> float:
        """The value of one word, which must be finite."""
        value = to_number(word)
        if value is None or not math.isfinite(value):
            kind = "a number" if value is None else "a finite number"
            raise self.fault(f"{shown(word)} is not {kind} ({what})", line)
        return value

    # Reading on from the cursor.

    def content(self) -> Iterator[int]:
        """Take the remaining lines that are neither blank nor comments, and yield their numbers."""
        while self.line < len(self.lines):
            self.line += 1
            if self.lines[self.line - 1].lstrip(' \t\f\v,;"')[:1] not in ("", "#", "!"):
                yield self.line

    def skip_preamble(self, lines: int) -> None:
        """Skip opening lines that are never read. A box drawn around them shows where edited ones end."""
        box = len(list(takewhile(lambda line: line.lstrip(' "')[:1] in ("+", "|"), self.lines)))
        self.line = (
            box if box > 1 and self.lines[box - 1].lstrip(' "')[0] == "+" else min(lines, len(self.lines))
        )

    def infer_decimal(self) -> None:
        """For a file that must hold fractions: if what remains has no decimal point, commas stand for them."""
        self.decimal = "point" if any("." in line for line in self.lines[self.line :]) else "comma"

    def check_last_number(self) -> None:
        """Refuse a file that breaks off at the cursor, within a number in E format like those before it."""
        if self._unfinished and self.line == len(self.lines):
            *before, last = " ".join(self.lines[-3:]).upper().split()[-3:]
            if len(before) == 2 and all(map(_WHOLE_E.fullmatch, before)) and _BROKEN_E.fullmatch(last):
                raise self.fault(f"the file is cut short within its last number, {shown(last)}")

    def at_end(self) -> bool:
        """Whether only blank lines and comments remain."""
        here = self.line
        following = next(self.content(), None)
        self.line = here
        return following is None

    def next_words(self, what: str, *, whole: bool = False) -> list[str]:
        """Take the next line, as words."""
        for line in self.content():
            if words := self.words(line, whole=whole):
                return words
        raise self.fault(f"the file ends before {what}")

    def numbers(self, count: int | None, what: str, *, run: int | None = None, whole: bool = False) -> Array:
        """Take `count` finite numbers (None: all that remain), which start on a new line and may wrap.

        Words may follow the last of them on its line, but no further number. If `run` is given, the numbers
        are rows of that length, each of which starts on a new line.
        """
        values: list[float] = []
        self._ends, self._sources = [], []
        limit = 4 * MAX_CELLS if count is None else count
        for line in self.content() if limit else ():
            before, words = len(values), self.words(line, whole=whole)
            try:
                values += [*map(float, words)]
            except ValueError:
                values += self._unusual(words, limit - before, what)
            after = len(values)
            self._ends.append(after)
            self._sources.append(line)
            if (
                run
                and before // run != (after - 1) // run
                and after > before
                and (before % run or after % run)
            ):
                raise self.fault(
                    f"{what} come in rows of {run}, but the row here or just above has not {run}"
                )
            if after >= limit:
                break

        if count is not None and len(values) < count:
            raise self.fault(f"the file ends early, after {len(values):,} of the {count:,} numbers of {what}")
        if len(values) > limit:
            raise self.fault(
                f"expected {limit:,} numbers for {what}, but with this line there are {len(values):,}"
            )
        array = np.array(values, float)
        self.require(np.isfinite(array), f"{what} must be finite")
        return array

    def integers(self, count: int | None, what: str, *, run: int | None = None) -> Array:
        """Like `numbers`, for whole numbers."""
        values = self.numbers(count, what, run=run, whole=True)
        self.require((values == np.round(values)) & (np.abs(values) < 2**53), f"{what} must be whole numbers")
        return values.astype(int)

    def require(self, good: Array, cause: str) -> None:
        """Blame the line of the first of the numbers last taken for which `good` is false."""
        if not np.all(good):
            raise self.fault(cause, self._sources[bisect_right(self._ends, int(np.argmin(good)))])

    def _unusual(self, words: list[str], wanted: int, what: str) -> list[float]:
        """The numbers on a line with D exponents, touching numbers, repeats (3*1.5) or a closing remark."""
        values: list[float] = []
        for word in self.separate(words):
            repeat = _REPEAT.fullmatch(word)
            if len(values) >= wanted and to_number(repeat[2] if repeat else word) is None:
                break
            if repeat and int(repeat[1]) > min(wanted - len(values), MAX_CELLS):
                raise self.fault(f"{shown(word)} is more numbers than {what} can take")
            values += [self.number(repeat[2], what)] * int(repeat[1]) if repeat else [self.number(word, what)]
        return values


def _parts(word: str) -> list[str]:
    if "." not in word or to_number(word) is not None:
        return [word]
    parts = [part for signed in _BEFORE_SIGN.split(word) for part in _AFTER_EXPONENT.split(signed)]
    decimals = len(word.rpartition(".")[2])
    if word.count(".") > len(parts) and 2 <= decimals <= 9:
        # With no sign between them, fixed-point numbers are told apart by all having the same decimals.
        parts = re.findall(rf"[+-]?\d{{1,12}}\.\d{{{decimals}}}", word)
    sound = "".join(parts) == word and all(to_number(part) is not None for part in parts)
    return parts if sound else [word]
