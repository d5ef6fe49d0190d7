"""One writer per run folder. The system drops the lock when its process dies, so none is ever stale."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from modem_core.errors import InputError, ModemError
from modem_core.files import try_lock
from modem_core.storage.layout import Paths

_held: set[int] = set()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Be the only writer of a folder, which is made if need be."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(Paths(folder).lock, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise ModemError(f"{folder}: cannot be written: {error.strerror}") from error
    _held.add(descriptor)
    try:
        if not try_lock(descriptor):
            raise InputError("another process is writing this run; stop it, or choose another folder", folder)
        yield
    finally:
        _held.discard(descriptor)
        os.close(descriptor)


def _forget() -> None:
    """A forked worker must not keep the lock alive after its parent."""
    while _held:
        os.close(_held.pop())


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget)
