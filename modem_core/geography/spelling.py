"""Angles and heights as people write them."""

from __future__ import annotations

import re
from typing import Literal

from modem_core.errors import InputError
from modem_core.formats.text import shown, to_number

FOOT = 0.3048

_HEMISPHERES = {"latitude": "NS", "longitude": "EW"}
_LETTER = r"(N(?:ORTH)?|S(?:OUTH)?|E(?:AST)?|W(?:EST)?)"
_SIGNS = re.compile(r"DEG(?:REES?)?|MIN(?:UTES?)?|SEC(?:ONDS?)?|[:°º˚'′’‘´`\"″”“DM_]|(?<=\d)-(?=\d)")
_LENGTHS = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres", "masl"), 1.0),
    **dict.fromkeys(("ft", "foot", "feet", "'"), FOOT),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
}


def degrees(text: str, what: Literal["latitude", "longitude"]) -> float:
    """Read decimal degrees, or degrees, minutes and seconds with any marks, and a sign or a hemisphere.

    A longitude may run to 360°, and is returned in -180° to 180°.
    """

    def fault(cause: str) -> InputError:
        return InputError(f"the {what} {shown(text)} {cause}")

    words = text[:100].upper().replace("−", "-").replace("Â", "").strip()
    words = re.sub(r"(?<=\d),(?=\d)", ".", words) if "." not in words else words.replace(",", " ")
    # In 47d12m36s the s is for seconds.
    words = re.sub(r"(?<=\d)(\s*M\s*[\d.]+\s*)S(?!EC|OUTH)", r"\1 ", words)
    found = re.match(_LETTER, words) or re.search(rf"{_LETTER}$", words)
    letter = found[0][0] if found else ""
    if letter not in _HEMISPHERES[what]:
        raise fault("has the letter of the other coordinate; are the two swapped?")
    words = (words[: found.start()] + words[found.end() :] if found else words).strip()

    negative = words.startswith("-")
    bare = words.lstrip("+- ") if words[1:2] not in ("+", "-") else words
    parts = [bare] if to_number(bare) is not None and "_" not in bare else _SIGNS.sub(" ", bare).split()
    if letter and len(parts) == 1 and (packed := re.fullmatch(r"(\d{2,3})(\d\d)(\d\d)?(\.\d*)?", parts[0])):
        # A GPS receiver's ddmm.mm or ddmmss.s
        parts = [part for part in packed.groups()[:3] if part]
        parts[-1] += packed[4] or ""
    numbers = [number for number in map(to_number, parts) if number is not None]
    if not 1 <= len(numbers) == len(parts) <= 3:
        raise fault("is not an angle")
    if min(numbers) < 0 and (negative or numbers[0] == 0):  # Some programs give each part the sign.
        negative, numbers = True, [abs(number) for number in numbers]
    if any(number % 1 for number in numbers[:-1]) or not all(0 <= part <= 60 for part in numbers[1:]):
        raise fault("is not in degrees, minutes and seconds")
    if negative and letter in ("N", "E"):
        raise fault("has a sign that contradicts its letter")

    size = sum(number / 60**power for power, number in enumerate(numbers))
    if not 0 <= size <= (90 if what == "latitude" else 360):
        raise fault("is no place on Earth")
    angle = -size if negative or letter in ("S", "W") else size
    return angle if abs(angle) <= 180 else (angle + 180) % 360 - 180


def length_unit(word: str) -> float | None:
    """The metres in a unit, or None if it is not one of length."""
    return _LENGTHS.get(word.strip(" .[]()").lower())


def metres(text: str, unit: float = 1.0) -> float:
    """Read a length, which is in `unit` metres unless it names its own."""
    word = text[:100].strip()
    own = re.search(r"(?<=[\d. ])[A-Za-z']+\.?$", word)
    number = to_number(word[: own.start() if own else None].replace(",", "."))
    scale = length_unit(own[0]) if own else unit
    if number is None or scale is None or not abs(number) < float("inf"):
        raise InputError(f"{shown(text)} is not a length in metres or feet")
    return number * scale
