"""From the bytes of a text file to its characters."""

from __future__ import annotations

import codecs
from contextlib import suppress
from pathlib import Path

from modem_core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# What word processors put for a minus sign, a blank or nothing.
_LOOKALIKES = {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\ufeff": "", "\u200b": ""}
# Windows-1252, with Latin-1 in its five gaps, so that every byte has a character.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_OTHER_PAGES = ("cp1250", "cp1251", "gbk", "cp932", "cp949")


def code_page(name: str | None) -> str | None:
    """Check that Python knows a code page."""
    try:
        b"a".decode(name or "utf-8", "ignore")
    except (LookupError, ValueError):
        raise ValueError(f"{name!r} is no known code page; try {', '.join(_OTHER_PAGES)} or cp1252") from None
    return name


def decode(raw: bytes, path: Path, page: str | None = None) -> tuple[str, bool]:
    """Return the text, and whether its code page had to be assumed. `page` is for what is not Unicode."""
    wide = next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if wide is None and raw[:200].count(0) > len(raw[:200]) / 3:
        wide = "utf-16-le" if raw[1:200:2].count(0) > raw[:200:2].count(0) else "utf-16-be"
    assumed = False
    try:
        text = raw.decode(wide, "replace") if wide else raw.decode("utf-8")
    except UnicodeDecodeError:
        text, assumed = _legacy(raw.removeprefix(codecs.BOM_UTF8), path, page), page is None

    if "\0" in text:
        raise InputError("is not a text file, or is damaged: it holds zero bytes", path)
    if not text.isascii():
        for odd, plain in _LOOKALIKES.items():
            text = text.replace(odd, plain)
    return text.removesuffix("\x1a"), assumed


def other_readings(word: str) -> dict[str, str]:
    """What a word that was taken for Western European would be in other common code pages."""
    raw, readings = bytes(max(_WESTERN.find(letter), 0) for letter in word), {}
    for page in _OTHER_PAGES:
        with suppress(UnicodeDecodeError):
            readings[page] = raw.decode(page)
    return {page: reading for page, reading in readings.items() if reading != word and reading.isprintable()}


def _legacy(raw: bytes, path: Path, page: str | None) -> str:
    if page is None:
        return codecs.charmap_decode(raw, "strict", _WESTERN)[0]
    try:
        return raw.decode(page)
    except UnicodeDecodeError as error:
        line = raw[: error.start].count(b"\n") + 1
        raise InputError(f"this line is not in the code page {page}", path, line) from error
