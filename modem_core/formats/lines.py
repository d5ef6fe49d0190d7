"""The lines of a text file, taken one by one: their words, and the faults and notices that name them."""

from __future__ import annotations

import logging
import math
import re
from collections.abc import Sequence
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Literal

from modem_core.errors import InputError
from modem_core.formats.decoding import other_readings
from modem_core.formats.spelling import may_be_thousands, opens_with_failure, parted, to_number

log = logging.getLogger(__name__)

_COMMENT = re.compile(r"(?:^|[\s,;\"])(?:[#!]|/(?!\S))")
_WORD = re.compile(r"[^\s,;\"]+")
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(?:[EeDd][+-]?\d+)?")
_EMPTY_FIELD = re.compile(r"[,;]\s*[,;]")


def shown(word: str) -> str:
    """Quote a user's text for a message: short, and with no control characters."""
    return repr(word if len(word) <= 40 else word[:37] + "...")


class Lines:
    """They are numbered from 1."""

    def __init__(self, path: Path, text: str, decimal: Literal["point", "comma"] | None = None) -> None:
        self.path, self.decimal = path, decimal
        if "\r" in text:
            text = re.sub(r"\r\r\n|\r\n?", "\n", text)
        self.lines = text.removesuffix("\n").split("\n")
        self.line = 0
        """The number of the last line that was taken. Set it to skip lines unread, or to go back."""
        self._page_assumed = False
        self._noticed: set[str] = set()

    def fault(self, cause: str, line: int | None = None) -> InputError:
        """Return the error for a line, by default the last one taken."""
        return InputError(cause, self.path, line or self.line or None)

    def notice(self, cause: str, line: int | None = None, kind: str | None = None) -> None:
        """Warn of what is passed over or assumed on a line, but only once for each cause, or each `kind`."""
        if (kind or cause) not in self._noticed:
            self._noticed.add(kind or cause)
            log.warning("%s", self.fault(cause, line))

    def thousands_fault(self, word: str, line: int) -> InputError:
        """Return the error for a number whose mark is not the file's decimal mark."""
        fraction, whole = word.replace(",", ".").rstrip("0").rstrip("."), re.sub("[.,]", "", word)
        return self.fault(
            f"{shown(word)} may be {fraction} or {whole}; write it with no mark between the thousands, and "
            "with the decimal mark of the other numbers",
            line,
        )

    def check_name(self, name: str, line: int | None = None) -> None:
        """Warn, once for the file, of a name that depends on an assumed code page, or looks like a comment."""
        if name.startswith(("#", "!")):
            self.notice(f"{shown(name)} is read as a name, and not as a comment", line, kind="#")
        if self._page_assumed and not name.isascii():
            self._page_assumed = False
            others = "".join(f"; {page} gives {shown(each)}" for page, each in other_readings(name).items())
            cause = (
                f"the file is not Unicode, and is read as cp1252, which gives the name {shown(name)}{others}. "
                'If that is wrong, save it as UTF-8, or give format = {encoding = "..."} or --encoding'
            )
            self.notice(cause, line)

    def words(self, line: int, *, whole: bool = False, name_at: int = 0) -> list[str]:
        """Split a line at blanks, commas and semicolons, up to any comment.

        With `whole` the line holds no fractions, so that a comma can only be a separator. The word at the
        index `name_at`, if that is given, may be a name, so no comment begins there or before.
        """
        text = self.lines[line - 1]
        if "#" in text or "!" in text or "/" in text:
            start = [*islice(_WORD.finditer(text), name_at + 1)][-1].end() if name_at else 0
            comment = _COMMENT.search(text, start)
            text = text[: comment.start()] if comment else text
        if self.decimal == "comma" and "." in text and self._has_decimal_commas and ">" not in text:
            for word in filter(may_be_thousands, re.split(r"[\s;\"]+", text)):
                if "." in word:
                    raise self.thousands_fault(word, line)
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

    @cached_property
    def _has_decimal_commas(self) -> bool:
        rows = (line for line in self.lines if not line.lstrip().startswith(("#", "!", ">")))
        return any(_DECIMAL_COMMA.fullmatch(word) for row in rows for word in re.split(r"[\s;\"]+", row))

    @staticmethod
    def separate(words: Sequence[str]) -> list[str]:
        """Part numbers that touch because they fill their columns. Other words stay as they are."""
        return [part for word in words for part in parted(word)]

    def number(self, word: str, what: str, line: int | None = None) -> float:
        """The value of one word, which must be finite."""
        value = to_number(word)
        if value is None or not math.isfinite(value):
            kind = "a number" if value is None else "a finite number"
            raise self.fault(f"{shown(word)} is not {kind} ({what})", line)
        return value

    def check_comment(self, line: int) -> None:
        """Refuse a row that would pass for a comment, because a spreadsheet's error opens it."""
        if opens_with_failure(self.lines[line - 1]):
            word = _WORD.findall(self.lines[line - 1])[0]
            raise self.fault(f"this row opens with a spreadsheet's error, {shown(word)}", line)

    def is_remark(self, line: int) -> bool:
        """Whether a line opens with a word, and is mostly words."""
        words = _WORD.findall(self.lines[line - 1])
        numbers = sum(to_number(word) is not None for word in words)
        return bool(words) and not re.match(r"[+-]?[\d.]", words[0]) and 2 * numbers < len(words)
