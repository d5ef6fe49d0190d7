"""How Fortran programs and spreadsheets spell numbers, and what they put where a number has failed."""

from __future__ import annotations

import re

_BARE_EXPONENT = re.compile(r"([+-]?\d\.\d{4,})([+-]\d{3})")
_BEFORE_SIGN = re.compile(r"(?<=[\d.])(?=[+-][\d.])")
_AFTER_EXPONENT = re.compile(r"(?<=[EeDd][+-]\d\d)(?=\d\.)")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_FAILED = re.compile(r"#[¡¿]?[^\W\d][\w/.]*[!?]|#[NН][/.]?[AVDBД]\.?|#{3,}|Err:\d{3}")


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


def is_failed(word: str) -> bool:
    """Whether a spreadsheet shows this for a failed formula or a narrow column, in English or otherwise."""
    return _FAILED.fullmatch(word) is not None


def opens_with_failure(line: str) -> bool:
    """Whether a line that looks like a comment is a row of numbers of which the first has failed."""
    first, *rest = re.findall(r'[^\s,;"]+', line) or [""]
    if not is_failed(first):
        return False
    numbers = sum(to_number(word) is not None or (is_failed(word) and word[-1] != "#") for word in rest)
    return numbers > max(1, len(rest) / 2)


def parted(word: str) -> list[str]:
    """The numbers that touch in a word because they fill their columns, or else the word."""
    if "." not in word or to_number(word) is not None:
        return [word]
    parts = [part for signed in _BEFORE_SIGN.split(word) for part in _AFTER_EXPONENT.split(signed)]
    decimals = len(word.rpartition(".")[2])
    if word.count(".") > len(parts) and 2 <= decimals <= 9:
        # With no sign between them, fixed-point numbers are told apart by all having the same decimals.
        parts = re.findall(rf"[+-]?\d{{1,12}}\.\d{{{decimals}}}", word)
    sound = "".join(parts) == word and all(to_number(part) is not None for part in parts)
    return parts if sound else [word]
