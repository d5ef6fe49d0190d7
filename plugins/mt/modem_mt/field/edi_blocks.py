"""The syntax of EDI files (Wight 1988): blocks that begin with `>`, with settings and then numbers."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_core.formats.text import TextFile, shown, to_number
from modem_mt.field.conventions import number, without_fillers

_LONGEST_SETTINGS = 1000  # of one line
_START = re.compile(r"\s*>\s*(=\s*)?([\w.]*)")
_KEY = re.compile(r"(?<![\w.])([A-Za-z][\w.]*)[ \t]*=[ \t]*(\"[^\"]*\"(?![\w\"]))?")
_COUNT = re.compile(r"//\s*(\d*)(?![\d.])")
_REMARK = re.compile(r">?![^!]*!?")
_NO_NUMBER = re.compile(r"\*+|-?(nan\S*|1\.#\S+)", re.IGNORECASE)
_TOUCHING = re.compile(r"(?<=[\d.])(?=-)|(?<=\*\*)(?=[^*])|(?<=[^*])(?=\*\*)")


@dataclass
class Block:
    name: str
    line: int
    lines: list[str] = field(default_factory=list)
    """The first is what follows the name."""

    @cached_property
    def settings(self) -> dict[str, str]:
        """Each value runs to the next key or the end of its line, as in `LAT=47 12 36 N`."""
        found: dict[str, str] = {}
        for text in (each[:_LONGEST_SETTINGS] for each in self.lines if "=" in each):
            keys = list(_KEY.finditer(text))
            for key, end in zip(keys, [*(each.start() for each in keys[1:]), None], strict=False):
                value = key[2][1:-1] if key[2] else re.split(r"//|>?!|\s#", text[key.end() : end])[0]
                found.setdefault(key[1].upper(), value.strip(" \t,;"))
        return found

    def number(self, key: str) -> float | None:
        return number(self.settings.get(key), f"{key} in >{self.name}", self.line)

    def word(self, key: str) -> str:
        return "".join(self.settings.get(key, "").upper().split()[:1]).removesuffix(".EXP")

    def numbers(self, empty: float) -> Array:
        """The numbers after the settings. NaN stands for `empty`, and for Fortran's asterisks."""
        rows: list[tuple[int, str]] = []
        for line, text in enumerate(self.lines, self.line):
            text = _REMARK.sub(" ", f" {text}").partition(" #")[0]
            if count := _COUNT.search(text):
                self.check_count(count[1], line)
                rows.append((line, text[count.end() :]))
            elif "//" in text:
                rows.append((line, text.partition("//")[2]))
            elif line > self.line and "=" not in text:
                rows.append((line, text))

        words = " ".join(text for _, text in rows).replace(";", " ").split()
        commas = all(word.count(",") <= 1 and "." not in word and word[-1] != "," for word in words)
        values: list[float] = []
        for line, text in rows:
            for word in text.replace(",", "." if commas else " ").replace(";", " ").split():
                value = to_number(word)
                values += self._unusual(word, line) if value is None else [value]
        return without_fillers(np.array(values), empty)

    def check_count(self, count: str, line: int) -> None:
        """Counts are not relied on, as people edit the numbers without them. But an absurd one is damage."""
        if count.isdigit() and len(count.lstrip("0")) > 6:
            raise InputError(f">{self.name} announces {shown(count)} values, which no site has", line=line)

    def _unusual(self, word: str, line: int) -> list[float]:
        parts = TextFile.separate(_TOUCHING.split(word)) if len(word) < _LONGEST_SETTINGS else [word]
        values = [np.nan if _NO_NUMBER.fullmatch(part) else to_number(part) for part in parts]
        if None in values:
            raise InputError(f"{shown(word)} in >{self.name} is not a number", line=line)
        return [value for value in values if value is not None]


def read_blocks(text: TextFile) -> list[Block]:
    """A comment, `>!`, does not end the block that it stands in."""
    blocks = [Block("", 1)]
    for line, content in enumerate(text.lines, 1):
        start = _START.match(content)
        if start and start[2]:
            name = "=" * bool(start[1]) + start[2].upper().removesuffix(".EXP")
            blocks.append(Block(name[:40], line))
        blocks[-1].lines.append(content[start.end() :] if start and start[2] else "" if start else content)
    return blocks


def split_at(blocks: list[Block], *names: str) -> list[list[Block]]:
    """The runs of blocks that begin with one of these."""
    starts = [index for index, block in enumerate(blocks) if block.name in names]
    return [blocks[start:end] for start, end in zip(starts, [*starts[1:], None], strict=False)]
