"""The ways in which users' programs and editors rewrite a file without changing its meaning."""

import re
import struct
from pathlib import Path


def _in_rows(change):
    """Change only the lines of numbers."""
    return lambda text: "\n".join(line if line[:1] in "#>" else change(line) for line in text.split("\n"))


def _interleaved(text):
    first, second, *rest = text.split("\n")
    return "\n".join([first, second, *(f"{line}\n\n# a remark" for line in rest)])


VARIANTS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "no final newline": str.rstrip,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "latin-1": lambda text: text.encode("latin-1"),
    "tabs": lambda text: text.replace(" ", "\t"),
    "commas": _in_rows(lambda line: ",".join(line.split())),
    "semicolons": _in_rows(lambda line: ";".join(line.split()) + ";;"),
    "D exponents": lambda text: re.sub(r"(?<=\d)E(?=[+-])", "D", text),
    "long exponents": lambda text: re.sub(r"(?<=\dE[+-])", "0", text),
    "upper case": str.upper,
    "lower case": str.lower,
    "blank and comment lines": _interleaved,
    "touching numbers": _in_rows(lambda line: re.sub(r"(\.\d+(?:E[+-]\d+)?) +-", r"\1-", line)),
    "indented": lambda text: text.replace("\n", "  \n   "),
    "unicode minus": lambda text: text.replace(" -", " \u2212"),
    "a title": lambda text: "Survey of 2024\n" + text,
}


def records(path):
    """Those of a Fortran file."""
    raw, found = Path(path).read_bytes(), []
    while raw:
        (size,) = struct.unpack_from("<i", raw)
        assert raw[4 + size : 8 + size] == raw[:4]
        found.append(raw[4 : 4 + size])
        raw = raw[8 + size :]
    return found


def saved(folder, content):
    path = folder / "100%.any"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
