"""Our HDF5 files. Each says what it holds and in which version, and is never changed in place."""

from __future__ import annotations

import io
import json
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np
from pydantic_core import to_jsonable_python

from modem_core.errors import InputError
from modem_core.files import atomic

FORMAT_VERSION = 1
"""Rises only when an older reader would misread a file. New groups and attributes leave it as it is."""

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def is_hdf5(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(_SIGNATURE)) == _SIGNATURE
    except OSError:
        return False


@contextmanager
def reading(path: Path, *kinds: str) -> Iterator[Any]:
    """Open a file whose `format` is one of `kinds`. Damage met inside the block is reported as bad input."""
    import h5py

    try:
        # Given a stream, HDF5 takes no lock, which cluster file systems often lack, and does not try to
        # share the file with the user's own h5py.File, whose settings would have to match ours.
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            kind, version = file.attrs.get("format"), file.attrs.get("format_version")
            if not isinstance(kind, str) or kind not in kinds:
                found = f"a '{kind}' file" if isinstance(kind, str) else "an HDF5 file of another program"
                raise InputError(f"this is {found}, not a '{kinds[0]}' file", path)
            if version > FORMAT_VERSION:
                raise InputError(
                    f"it has format version {version}, and this modem-core reads only up to version "
                    f"{FORMAT_VERSION}; upgrade modem-core",
                    path,
                )
            yield file
    except FileNotFoundError as error:
        raise InputError("there is no such file", path) from error
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"cannot be read as a '{kinds[0]}' file: {error}", path) from error


@contextmanager
def writing(path: Path, kind: str, *, amend: bool = False) -> Iterator[Any]:
    """Yield a new file, or with `amend` a copy of the old, which replaces `path` if the block ends well."""
    import h5py

    with atomic(path) as scratch:
        if amend:
            shutil.copyfile(path, scratch)
        with _Forgiving(scratch, "r+" if amend else "w+") as stream:
            try:
                with h5py.File(stream, "r+" if amend else "w") as file:
                    if not amend:
                        file.attrs.update(format=kind, format_version=FORMAT_VERSION)
                    yield file
            finally:
                if stream.error:
                    raise stream.error


class _Forgiving(io.FileIO):
    """Keeps a failed write for later, because HDF5 cannot close a file after one, and may crash trying."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0


def put_arrays(parent: Any, name: str, arrays: Mapping[str, Any]) -> Any:
    """Store named arrays and numbers as a group that keeps their order."""
    group = parent.create_group(name, track_order=True)
    for key, values in arrays.items():
        group[quote(key, safe=" ")] = values
    return group


def get_arrays(group: Any) -> dict[str, Any]:
    return {unquote(key): dataset[()] for key, dataset in group.items()}


def plain(value: Any) -> Any:
    """Return records, paths and NumPy's values as the lists, tables and numbers that JSON has."""

    def other(item: Any) -> Any:
        return item.tolist() if isinstance(item, np.ndarray | np.generic) else f"<{type(item).__name__}>"

    return to_jsonable_python(value, fallback=other)


def put_json(group: Any, name: str, value: Any) -> None:
    group[name] = json.dumps(plain(value))


def get_json(group: Any, name: str) -> Any:
    return json.loads(group[name][()])
