"""A worker's stored fields: in memory up to a budget, and beyond it on disk."""

from __future__ import annotations

import math
import tempfile
import weakref
from collections import defaultdict
from collections.abc import Callable, Iterator, MutableMapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from modem_core.contracts import Array, Task
from modem_core.errors import ModemError

Key = tuple[Task, str]


class _Spilt(NamedTuple):
    offset: int
    nbytes: int
    shape: tuple[int, ...]
    dtype: Any


class FieldStore(MutableMapping[Key, Array]):
    """Fields by task and role. One that is read back from disk is a copy.

    Sweeps visit all tasks in turn, so evicting old fields would gain nothing: those that came first stay.
    The scratch file has no name, and so vanishes even if the process is killed.
    """

    def __init__(self, budget: float = math.inf, folder: Path | None = None) -> None:
        self.budget, self.folder = budget, folder
        self.in_memory = self.on_disk = 0
        """Bytes."""
        self._entries: dict[Key, Array | _Spilt] = {}
        self._gaps: dict[int, list[int]] = defaultdict(list)
        self._file: Any = None

    def __setitem__(self, key: Key, field: Array) -> None:
        if key in self:
            del self[key]
        if self.in_memory + field.nbytes <= self.budget:
            self._entries[key] = field
            self.in_memory += field.nbytes
            return
        with self._scratch() as file:
            gaps = self._gaps[field.nbytes]
            offset = file.seek(gaps.pop()) if gaps else file.seek(0, 2)
            _transfer(file.write, np.ascontiguousarray(field))
        self._entries[key] = _Spilt(offset, field.nbytes, field.shape, field.dtype)
        self.on_disk += field.nbytes

    def __getitem__(self, key: Key) -> Array:
        entry = self._entries[key]
        if not isinstance(entry, _Spilt):
            return entry
        field = np.empty(entry.shape, entry.dtype)
        with self._scratch() as file:
            file.seek(entry.offset)
            _transfer(file.readinto, field)
        return field

    def __delitem__(self, key: Key) -> None:
        entry = self._entries.pop(key)
        if isinstance(entry, _Spilt):
            self._gaps[entry.nbytes].append(entry.offset)
            self.on_disk -= entry.nbytes
        else:
            self.in_memory -= entry.nbytes

    def __contains__(self, key: object) -> bool:
        return key in self._entries

    def __iter__(self) -> Iterator[Key]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def spilt_systems(self) -> set[int]:
        """The systems that have a field on disk."""
        return {task.system for (task, _), entry in self._entries.items() if isinstance(entry, _Spilt)}

    @contextmanager
    def _scratch(self) -> Iterator[Any]:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile(buffering=0, dir=self.folder)  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            yield self._file
        except OSError as error:
            folder = self.folder or tempfile.gettempdir()
            raise ModemError(
                f"{folder}: cannot keep fields there: {error.strerror or error}; "
                "in [parallel], name another `scratch` folder or raise `field_memory`"
            ) from error


def _transfer(move: Callable[[memoryview], int], field: Array) -> None:
    """Read or write all of an array; one call of the system may do only a part."""
    rest = field.reshape(-1).view(np.uint8).data
    while rest:
        count = move(rest)
        if not count:
            raise OSError("the file is too short")
        rest = rest[count:]
