"""The Z-files of EMTF and Aurora: .zss, .zrr and .zmm (Eisel & Egbert 2001)."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_core.formats.text import TextFile, shown, to_number
from modem_mt.field import conventions
from modem_mt.field.conventions import ROWS, Tell, number
from modem_mt.field.sounding import Sounding

_TITLES = ("transfer functions", "inverse coherent", "residual covariance")
_CHANNEL = re.compile(r"\s*\d+\s+(\S+)\s+\S+\s.*?([EHB][XYZ])\w*\s*", re.IGNORECASE)


def read_zfile(path: Path, tell: Tell) -> list[Sounding]:
    """The first two channels are the inputs. Orientations count from magnetic north."""
    text = conventions.text_of(path)
    lines = [line[:1000].strip() for line in text.lines]
    starts = [index for index, line in enumerate(lines) if re.match(r"period\s*:", line, re.IGNORECASE)]
    head = lines[: starts[0]] if starts else []
    where = next((index for index, line in enumerate(head) if line.lower().startswith("coordinate")), None)
    if where is None:
        raise InputError("it has no lines that begin with 'coordinate' and 'period :', so it is not a Z-file")
    words = [*text.separate(head[where].lower().partition("declination")[0].split()[1:]), "", ""]
    declination = conventions.declination(head[where].lower().partition("declination")[2].strip(" :="), tell)

    found = [(line, match) for line, each in enumerate(head, 1) if (match := _CHANNEL.fullmatch(each))]
    kinds = [match[2].upper().replace("B", "H") for _, match in found]
    if kinds[:2] != ["HX", "HY"] or not 2 < len(kinds) <= 64:
        raise InputError("its channels must be Hx, Hy and then the outputs", line=where + 2)
    bearings = [number(match[1], "the orientation", line) for line, match in found]
    outputs = {kind: kinds.index(kind, 2) - 2 for kind in ROWS if kind in kinds[2:]}
    if len(outputs) < len(kinds) - 2:
        tell(f"of its {len(kinds) - 2} output channels, only the first Ex, Ey and Hz are read")

    values = np.full((len(starts), 3, 2), np.nan, complex)
    errors, rows, own = np.zeros(values.shape), [ROWS[kind] for kind in outputs], list(outputs.values())
    for index, (start, end) in enumerate(zip(starts, [*starts[1:], len(lines)], strict=True)):
        functions, signal, residual = _matrices(text, start + 1, end, len(kinds) - 2)
        values[index, rows] = functions[own]
        errors[index, rows] = np.sqrt(np.outer(residual[own], signal))
    stated = re.search(r"frequencies\s+(\d{1,12})", " ".join(head[where : where + 3]))
    if stated and int(stated[1]) > len(starts):
        tell(f"it announces {stated[1]} periods and holds {len(starts)}, so it may be cut short")

    sounding = Sounding(
        re.sub(r"(?i)^station\s*:?\s*", "", head[where - 1]) or path.stem,
        *conventions.position(words[0], words[1], tell),
        0.0,
        np.array([number(lines[at].partition(":")[2], "the period", at + 1) or 0.0 for at in starts]),
        conventions.without_fillers(values),
        errors,
        conventions.layout(dict(zip(kinds[::-1], bearings[::-1], strict=True))),
        north="geomagnetic" if declination else None,
        declination=declination,
        from_variances=True,
    )
    return [conventions.in_si(sounding, "mV/km/nT")]


def _matrices(text: TextFile, start: int, end: int, outputs: int) -> tuple[Array, Array, Array]:
    """The transfer functions, and the diagonals of the two covariances, of which lower triangles are given."""
    parts: dict[str, list[float]] = {}
    numbers: list[float] | None = None
    for line, content in enumerate(text.lines[start:end], start + 1):
        if title := next((each for each in _TITLES if each in content.lower()), None):
            numbers = parts[title] = []
        elif numbers is not None:
            for word in text.separate(content.split()):
                if (value := np.nan if "*" in word else to_number(word)) is None:
                    raise InputError(f"{shown(word)} is not a number", line=line)
                numbers.append(value)
    matrices = []
    for title, count in zip(_TITLES, (2 * outputs, 3, outputs * (outputs + 1) // 2), strict=True):
        if len(found := parts.get(title, [])) != 2 * count:
            raise InputError(f"'{title}' has {len(found)} numbers, where {2 * count} are needed", line=start)
        matrices.append(np.array(found).view(complex))
    diagonal = np.cumsum(np.arange(1, max(outputs, 2) + 1)) - 1
    return matrices[0].reshape(-1, 2), matrices[1][diagonal[:2]].real, matrices[2][diagonal[:outputs]].real
