"""The rows of ModEM's MT data files:

period  code lat lon X Y Z  [the same for a reference site]  component  value [imag] error  [azimuths]
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from modem_core.classic.formats.blocks import Header
from modem_core.contracts import Array, DataFunctional, Site
from modem_core.formats.text import TextFile, exact, shown, to_number

__all__ = ["Rows", "azimuths", "column_names", "place", "read_rows"]

_PLACE = ("latitude", "longitude", "X", "Y", "Z")


class Rows(NamedTuple):
    """The rows of one block, with their numbers as the file has them."""

    periods: Array
    receiver: Array
    component: Array
    numbers: Array
    """For each row the value, its imaginary part if it has one, and the error."""


def read_rows(text: TextFile, header: Header, lines: Sequence[int], sites: dict[Site, int]) -> Rows:
    """Read the rows on `lines`, and add the sites that are new to `sites`."""
    kind = header.data_type
    label = 13 if kind.needs_reference else 7
    end = label + (4 if kind.is_complex else 3)
    components = {name.upper(): index for index, name in enumerate(kind.components)}

    # A site's columns are parsed only once, however many rows repeat them.
    seen: dict[str, int] = {}
    receiver, component = [], []
    numbers: list[float] = []
    for line in lines:
        words = text.words(line, name_at=label - 6)
        try:
            index = components[words[label]]
            row = [float(words[0]), *map(float, words[label + 1 : end])]
        except (ValueError, LookupError):
            row = []
        if not row or len(words) < end:
            words = _mended(text, line, words, kind, label, end)
            index = _component(text, line, words[label], kind)
            row = [text.number(words[0], "the period", line)]
            row += [text.number(word, "the value or its error", line) for word in words[label + 1 : end]]

        key = " ".join(words[1:label] + words[end:])
        if key not in seen:
            angles = [
                *takewhile(lambda word: not word[0].isalpha() or to_number(word) is not None, words[end:])
            ]
            if len(angles) < len(words[end:]):
                text.notice("remarks at the end of a row, such as this one, are not read", line)
            site = _site(text, line, header, words[1:label], text.separate(angles))
            seen[key] = sites.setdefault(site, len(sites))
        receiver.append(seen[key])
        component.append(index)
        numbers += row

    table = np.array(numbers).reshape(len(lines), -1)
    for good, cause in (
        (np.isfinite(table).all(axis=1), "a number is not finite; to leave a datum out, delete its row"),
        (table[:, 0] > 0, "the period must be positive"),
        (table[:, -1] >= 0, "the error must not be negative"),
    ):
        if not good.all():
            at = int(np.argmin(good))
            datum = (
                f"{list(sites)[receiver[at]].name}, {kind.components[component[at]]} at {table[at, 0]:g} s"
            )
            raise text.fault(f"site {datum}: {cause}", lines[at])
    return Rows(table[:, 0], np.array(receiver), np.array(component), table[:, 1:])


def _mended(
    text: TextFile, line: int, words: list[str], kind: DataFunctional, label: int, end: int
) -> list[str]:
    """Part the columns that touch, or say what is wrong with the row."""
    mended: list[str] = []
    for word in words:
        if len(mended) not in (1, label - 6):
            mended += text.separate([word])
        elif touching := re.fullmatch(r"(.*[^-])(-\d{1,2}\.\d{3,})", word[:200]):
            # A code may look like numbers that touch, so only a latitude is parted from it.
            mended += touching.groups()
        else:
            mended.append(word)
    words = mended
    if not end <= len(words) <= end + 4:
        raise text.fault(
            f"a row of {kind.name} has {end} columns ({column_names(kind)}) and up to 4 azimuths, "
            f"but this one has {len(words)}",
            line,
        )
    return words


def _component(text: TextFile, line: int, word: str, kind: DataFunctional) -> int:
    """Like ModEM, take part of a name for the name, but only if it fits just one."""
    names = [name.upper() for name in kind.components]
    fitting = [name for name in names if word.upper() == name] or [
        name for name in names if word.upper() in name
    ]
    if len(fitting) != 1:
        known = " ".join(kind.components)
        raise text.fault(f"{shown(word)} stands where a component of {kind.name} belongs: {known}", line)
    return names.index(fitting[0])


def _site(text: TextFile, line: int, header: Header, words: list[str], angles: list[str]) -> Site:
    def located(code: str, *columns: str) -> Site:
        pairs = zip(columns, _PLACE, strict=True)
        latitude, longitude, x, y, z = (text.number(word, f"the site's {what}", line) for word, what in pairs)
        text.check_name(code, line)
        return Site(normalize("NFC", code), x, y, z, latitude, longitude)

    def pair(given: Sequence[float], otherwise: float) -> tuple[float, float]:
        first = given[0] if given else otherwise
        second = given[1] if len(given) > 1 else first + 90
        if _sine(first, second) < 1e-3:
            raise text.fault(
                f"the azimuths {first:g}° and {second:g}° of a pair of sensors are parallel", line
            )
        return first, second

    if len(angles) > 4:
        raise text.fault(f"{len(angles)} columns follow the error, where at most 4 azimuths may", line)
    given = [header.angle + text.number(word, "an azimuth", line) for word in angles]
    kind = header.data_type

    if kind.needs_reference:
        split = 2 if len(given) > 2 else 1
        own = pair(given[:split], header.angle)
        theirs = pair(given[split:], own[0])
        reference = replace(located(*words[6:]), magnetic_azimuths=theirs, electric_azimuths=theirs)
        return replace(located(*words[:6]), magnetic_azimuths=own, electric_azimuths=own, reference=reference)

    # ModEM writes the azimuths of real rows in the order Hx Ex Hy Ey, though it reads them as Hx Hy Ex Ey.
    if not kind.is_complex and len(given) == 4 and _sine(*given[:2]) < min(0.5, _sine(*given[::2])):
        given = given[::2] + given[1::2]
    magnetic = pair(given[:2], header.angle)
    return replace(
        located(*words), magnetic_azimuths=magnetic, electric_azimuths=pair(given[2:], magnetic[0])
    )


def _sine(first: float, second: float) -> float:
    return abs(math.sin(math.radians(second % 360 - first % 360)))


def column_names(kind: DataFunctional) -> str:
    site = "Code GG_Lat GG_Lon X(m) Y(m) Z(m)"
    reference = "".join(f" Ref_{name}" for name in site.split()) * kind.needs_reference
    return f"Period(s) {site}{reference} Component {'Real Imag' if kind.is_complex else 'Value'} Error"


def place(site: Site) -> str:
    """The six columns of a site."""
    code = re.sub(r"[\s,;\"]|^/?$", "_", site.name)
    angles = f"{exact(site.latitude):>8} {exact(site.longitude):>8}"
    return f"{code:>8} {angles} {exact(site.x):>12} {exact(site.y):>12} {exact(site.z):>9}"


def azimuths(site: Site, kind: DataFunctional) -> tuple[float, ...]:
    """The four azimuths that a row of this type may end with."""
    if kind.needs_reference and site.reference:
        return (*site.magnetic_azimuths, *site.reference.magnetic_azimuths)
    return (*site.magnetic_azimuths, *site.electric_azimuths)
