"""Reading field files with the installed readers, and naming what cannot be used."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from modem_core.contracts import FieldReader, PrepareLog
from modem_core.errors import InputError
from modem_core.registry import installed
from modem_mt.field.cleaning import cleaned
from modem_mt.field.conventions import Tell
from modem_mt.field.readers import READERS
from modem_mt.field.sounding import Sounding


class Record(NamedTuple):
    """A sounding, and the name of its file."""

    file: str
    sounding: Sounding


def read_source(source: Path, method: str, log: PrepareLog) -> tuple[list[Record], list[str]]:
    """Read a file, or each file of a folder that a reader recognises. One that is faulty is left out.

    Also returns what the readers assumed, with one sentence for all files that are alike.
    """
    if not source.exists():
        raise InputError("there is no such folder or file", source)
    readers = installed().field_readers(method)
    paths = [source] if source.is_file() else _files(source)
    records: list[Record] = []
    faults: list[str] = []
    remarks: dict[str, dict[str, str]] = defaultdict(dict)
    for path in paths:
        if not source.is_file() and not _claiming(readers, path):
            log.detail(f"passed over {path.name}: no reader knows its kind")
            continue
        said: list[str] = []
        try:
            records += [Record(path.name, each) for each in read_file(path, said.append, readers)]
        except InputError as error:
            if source.is_file():
                raise
            faults.append(str(InputError(error.cause, path.name, error.line)))
            log.detail(f"dropped {faults[-1]}")
            continue
        for sentence in dict.fromkeys(said):
            log.detail(f"{path.name}: {sentence}")
            remarks[re.sub(r"'.*'|Z[XY]{2}( and ZYX)?|-?\d[\d.]*", "", sentence)].setdefault(
                path.name, sentence
            )

    if faults and not records:
        raise InputError(f"none of its files can be used; the first is {faults[0]}", source)
    if not records:
        raise InputError(f"it holds no field files; {_kinds(readers)}{_hint(source, readers)}", source)
    if faults:
        log.warning(f"{len(faults)} of the files cannot be used: {some(faults, 2, '; ')}")
    sentences = [
        f"{first}: {sentence}" + f" (likewise {some(name for name, _ in others)})" * bool(others)
        for (first, sentence), *others in (files.items() for files in remarks.values())
    ]
    return records, sentences


def read_file(path: Path, tell: Tell, readers: Sequence[FieldReader] | None = None) -> list[Sounding]:
    """Read the sites of one file, or raise an `InputError` with the cause."""
    readers = installed().field_readers("mt3d") if readers is None else readers
    faults = []
    for reader in _claiming(readers, path):
        said: list[str] = []
        try:
            with np.errstate(all="ignore"):
                soundings = _usable(reader.read(path, said.append), said.append)
        except InputError as error:
            faults.append(InputError(error.cause, path, error.line))
        except Exception as error:  # Anyone's reader may let through what a damaged file makes it meet.
            cause = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
            faults.append(InputError(f"the reader '{reader.name}' failed on it ({cause})", path))
        else:
            for sentence in said:
                tell(sentence)
            return soundings
    raise faults[0] if faults else InputError(f"no reader knows its kind; {_kinds(readers)}", path)


def some(names: Iterable[str], most: int = 3, between: str = ", ") -> str:
    """The first few, and how many more."""
    names = list(names)
    rest = len(names) - most
    return between.join(names) if rest < 1 else f"{between.join(names[:most])} and {rest} more"


def _usable(soundings: Sequence[Sounding], tell: Tell) -> list[Sounding]:
    """One faulty site does not lose the others of its file."""
    usable, faults = [], []
    for sounding in soundings:
        if not isinstance(sounding, Sounding):
            raise TypeError(f"it must return a list of modem_mt.Sounding, not of {type(sounding).__name__}")
        try:
            usable.append(cleaned(sounding, tell))
        except InputError as error:
            faults.append(error)
            tell(f"the site '{sounding.name}' is left out, as {error.cause}")
    if not usable:
        raise faults[0] if faults else InputError("it holds no impedance and no tipper")
    return usable


def _files(folder: Path) -> list[Path]:
    try:
        return sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", folder) from error


def _claiming(readers: Sequence[FieldReader], path: Path) -> list[FieldReader]:
    """The readers that recognise a file. Others' come before ours, so that they can take over a dialect."""

    def recognises(reader: FieldReader) -> bool:
        try:
            return reader.recognises(path)
        except (OSError, ValueError):
            return False

    return sorted(filter(recognises, readers), key=lambda reader: type(reader) in READERS)


def _kinds(readers: Sequence[FieldReader]) -> str:
    return f"known: {', '.join(' '.join(each.suffixes) or f'{each.name} data' for each in readers)}"


def _hint(folder: Path, readers: Sequence[FieldReader]) -> str:
    for inner in sorted(path for path in folder.iterdir() if path.is_dir()):
        if any(any(inner.glob(f"*{suffix}")) for each in readers for suffix in each.suffixes):
            return f". Did you mean {inner}?"
    return ""
