"""The numbers of an EDI file's section: impedances, resistivities and phases, or spectra."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_mt.field.conventions import ELEMENTS, Tell, from_polar, without_fillers
from modem_mt.field.edi_blocks import Block
from modem_mt.field.sounding import right_angles

_COMPONENTS = ("ZXX", "ZXY", "ZYX", "ZYY", "TX", "TY")


class Data(NamedTuple):
    periods: Array
    values: Array
    errors: Array
    angles: tuple[Array | None, Array | None]
    """Of the x axis of the impedance and of the tipper, for each period. None: the sensors' own axes."""
    polar: bool = False

    def azimuths(self, sensors: Array) -> Array:
        azimuths = np.broadcast_to(sensors, self.values.shape).copy()
        for rows, angles in zip((slice(0, 2), slice(2, 3)), self.angles, strict=True):
            if angles is not None:
                azimuths[:, rows] = right_angles(angles)[:, None]
        return azimuths


class _Columns:
    """Blocks with one number for each frequency. Only those that are used need be sound."""

    def __init__(self, blocks: list[Block], empty: float) -> None:
        self.blocks: dict[str, Block] = {}
        self._empty = empty
        for block in blocks:
            name = re.sub(r"^TZ(?=[XY])", "T", block.name).replace(".", "")
            if name == "FREQ" and name in self.blocks:
                raise InputError("it has a second >FREQ in one section", line=block.line)
            self.blocks[name] = block
        self.frequencies = self.blocks["FREQ"].numbers(empty)

    def get(self, *names: str) -> Array | None:
        """The first of these that there is."""
        for block in (self.blocks[name] for name in names if name in self.blocks):
            numbers = block.numbers(self._empty)
            if len(numbers) != len(self.frequencies):
                counts = f"{len(numbers)} values for {len(self.frequencies)} frequencies"
                raise InputError(f">{block.name} has {counts}", line=block.line)
            return numbers
        return None

    def pair(self, first: str, second: str) -> tuple[Array, Array] | None:
        one, other = self.get(first), self.get(second)
        if one is not None and other is not None:
            return one, other
        if one is None and other is None:
            return None
        had, lacking = (second, first) if one is None else (first, second)
        raise InputError(f"it has >{had} but no >{lacking}", line=self.blocks[had].line)

    def angles(self, pattern: str, usual: str, otherwise: Array | None, tell: Tell) -> Array | None:
        """A block's ROT= gives an angle, names a block of them, or says NORTH or NONE."""
        blocks = [
            block for name, block in self.blocks.items() if re.fullmatch(pattern, name) and block.word("ROT")
        ]
        found = [
            self._angles(block, otherwise, tell) for block in {b.word("ROT"): b for b in blocks}.values()
        ]
        if not found:
            return self.get(usual) if usual in self.blocks else otherwise
        if len({None if each is None else each.tobytes() for each in found}) > 1:
            raise InputError("the parts of one tensor state different angles, ROT=", line=blocks[0].line)
        return found[0]

    def _angles(self, block: Block, otherwise: Array | None, tell: Tell) -> Array | None:
        key = block.word("ROT")
        if key == "NONE":
            return None
        if key == "NORTH" or not key[0].isalpha():
            return np.full(len(self.frequencies), 0.0 if key == "NORTH" else block.number("ROT"))
        if key.replace(".", "") in self.blocks:
            return self.get(key.replace(".", ""))
        if otherwise is None:
            tell(f"it has no >{key[:20]}, which its ROT= names, so the data are taken in the sensors' axes")
        return otherwise


def transfer_functions(blocks: list[Block], empty: float, tell: Tell) -> Data:
    columns = _Columns(blocks, empty)
    periods = 1 / columns.frequencies
    values = np.full((len(periods), 3, 2), np.nan, complex)
    errors = np.zeros(values.shape)
    for name in _COMPONENTS:
        if parts := columns.pair(f"{name}R", f"{name}I"):
            at = (slice(None), *ELEMENTS[name])
            values[at] = without_fillers(parts[0] + 1j * parts[1], np.nan)
            variances, given = columns.get(f"{name}VAR", f"{name}RVAR"), columns.get(f"{name}ERR")
            errors[at] = np.sqrt(variances) if variances is not None else 0 if given is None else given

    polar = not np.nan_to_num(values[:, :2]).any() and any(
        f"RHO{n[1:]}" in columns.blocks for n in _COMPONENTS
    )
    for name in _COMPONENTS[: 4 * polar]:
        sizes, phases = columns.get(f"RHO{name[1:]}"), columns.get(f"PHS{name[1:]}")
        if sizes is not None and phases is not None:
            at = (slice(None), *ELEMENTS[name])
            values[at] = from_polar(periods, sizes, phases, ELEMENTS[name])
            spread = columns.get(f"PHS{name[1:]}ERR")
            errors[at] = 0 if spread is None else np.abs(values[at]) * np.radians(spread)

    if polar:
        impedance = columns.angles("(RHO|PHS)[XY]{2}", "RHOROT", columns.get("ZROT"), tell)
    else:
        impedance = columns.angles("Z[XY]{2}[RI]", "ZROT", None, tell)
    tipper = columns.angles("T[XY][RI]", "TROT", impedance, lambda sentence: None)
    return Data(periods, values, errors, (impedance, tipper), polar)


def spectra(section: list[Block], kinds: Mapping[float | None, str], empty: float) -> Data:
    """Estimate the transfer functions from cross-powers, with a remote reference if there is one."""
    channels = _channels(section[0], kinds)
    blocks = [block for block in section if block.name == "SPECTRA"]
    rows = [row for row, kind in enumerate(("EX", "EY", "HZ")) if kind in channels]
    e, h = (
        [channels.index(("EX", "EY", "HZ")[row]) for row in rows],
        [channels.index(k) for k in ("HX", "HY")],
    )
    r = [channels.index(kind) for kind in ("RX", "RY")] if {"RX", "RY"} <= set(channels) else h

    values = np.full((len(blocks), 3, 2), np.nan, complex)
    errors = np.zeros(values.shape)
    for index, block in enumerate(blocks):
        packed = block.numbers(empty)
        if packed.size != len(channels) ** 2:
            raise InputError(
                f">SPECTRA has {packed.size} values for {len(channels)} channels", line=block.line
            )
        # Real parts lie below the diagonal and imaginary parts above it. cross[a, b] = <a b*>.
        packed = packed.reshape(len(channels), -1)
        above = np.tril(packed, -1).T - 1j * np.triu(packed, 1)
        cross = above + above.conj().T + np.diag(packed.diagonal())
        hr = cross[np.ix_(h, r)]
        inverse = np.array([[hr[1, 1], -hr[0, 1]], [-hr[1, 0], hr[0, 0]]]) / (
            hr[0, 0] * hr[1, 1] - hr[0, 1] * hr[1, 0]
        )
        z = values[index, rows] = cross[np.ix_(e, r)] @ inverse
        # Gamble et al. (1979): the residual's power, times the inverse of the coherent signal's.
        residual = cross[e, e] - 2 * (z @ cross[np.ix_(h, e)]).diagonal().real
        residual += (z @ cross[np.ix_(h, h)] @ z.conj().T).diagonal()
        signal = (inverse.conj().T @ cross[np.ix_(r, r)] @ inverse).diagonal()
        errors[index, rows] = np.sqrt(np.abs(np.outer(residual, signal)) / (block.number("AVGT") or np.inf))

    periods = 1 / np.array([block.number("FREQ") or 0.0 for block in blocks])
    stated = [block.number("ROTSPEC") for block in blocks]
    angles = None if set(stated) == {None} else np.array(stated, float)
    return Data(periods, values, errors, (angles, angles))


def _channels(section: Block, kinds: Mapping[float | None, str]) -> list[str]:
    """The kind of each row of the spectral matrices. A second pair of any kind is the remote reference."""
    channels: list[str] = []
    for identity in section.numbers(np.nan).tolist()[:64]:
        kind = kinds.get(identity)
        if not kind:
            raise InputError(f"no >HMEAS or >EMEAS describes the channel {identity}", line=section.line)
        channels.append(f"R{kind[-1]}" if kind in channels or kind[0] == "R" else kind)
    if not {"HX", "HY"} <= set(channels):
        raise InputError("its spectra lack the channels HX and HY", line=section.line)
    return channels
