"""What to type instead, for the usual ways in which a line of a run file fails to be TOML."""

from __future__ import annotations

import re

_SETTING = re.compile(r"""\s*([\w."-]+)\s*=\s*(.*?)\s*(?:\s#.*)?""")
_PROPER = re.compile(r"""true|false|[+-]?(inf|nan)|[+-]?\d[\d_]*(\.\d+)?([eE][+-]?\d+)?|["'\[{].*""")
_ESCAPES = {"\b": "b", "\t": "t", "\n": "n", "\f": "f", "\r": "r", "\x1b": "e"}


def hint(line: str) -> str:
    """A sentence about a line that the parser refused, or nothing."""
    line = line[:1000]
    if re.search("[“”„‘’«»]", line.partition("#")[0]):
        return 'these are a word processor\'s quotes; type plain ones, as in "prior.rho"'
    if path := re.search(r'"([^"]*\\[^"]*)"', line):
        return backslash_hint(path[1])
    bare = re.sub(r""""[^"]*"|'[^']*'""", '""', line).partition("#")[0]
    if comma := re.search(r"=\s*([+-]?\d+(?:,\d+)+(?:[eE][+-]?\d+)?)", bare):
        return f"{comma[1]}: write a decimal point, no marks between thousands, and a list in [brackets]"
    if number := re.search(
        r"[=,\[]\s*([+-]?(?:\d+\.(?!\d)|\.\d+|[\d.]+(?=[dD]))(?:[eEdD][+-]?\d+)?)\s*(?:[,\]}]|$)", bare
    ):
        return f"write {number[1]} with a digit on each side of the point, and any exponent with e"
    if setting := _SETTING.fullmatch(line):
        key, value = setting.groups()
        if value.lower().strip(".") in ("true", "false") and not _PROPER.fullmatch(value):
            return f"write {key} = {value.lower().strip('.')}"
        if re.fullmatch(r"[+-]?[\d.]+(e[+-]?\d+)?\s+\S.*|[+-]?[\d.]+%", value):
            return "a number stands alone, with no unit, and a list is written [1, 2]"
        if value and not _PROPER.fullmatch(value):
            return f'text and file names go in quotes: {key} = "{_printable(value)}"'
    if word := re.search(r"[{,]\s*([\w-]+)\s*=\s*(?!true|false)([A-Za-z][^\s,}]*)", bare):
        return f'text and file names go in quotes: {word[1]} = "{_printable(word[2])}"'
    if re.match(r"\s*\w+\s*:", line):
        return "a key and its value are joined by =, and not by a colon"
    return ""


def backslash_hint(path: str) -> str:
    """For a path as it was typed, or as it is once the parser has taken its \\t and \\n for a tab and a break."""
    for character, letter in _ESCAPES.items():
        path = path.replace(character, f"\\{letter}")
    return f'within double quotes a backslash is an escape; write "{_printable(path)}"'


def was_escaped(value: object) -> bool:
    return isinstance(value, str) and any(character in value for character in _ESCAPES)


def _printable(text: str) -> str:
    return "".join(filter(str.isprintable, re.sub(r"(?<=.)\\+|\\", "/", text)))[:200]
