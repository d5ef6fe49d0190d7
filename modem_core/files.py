"""Writing files so that a reader, a kill or a full disk never meets half of one."""

import errno
import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from modem_core.errors import InputError, ModemError

__all__ = ["atomic", "write_text"]

_READER_SECONDS = 10.0
"""How long to wait for a reader to close a file that is to be replaced."""


class FileInUse(ModemError):
    """Windows would not replace a file, most likely because another program has it open."""


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path, which replaces `path` only if the block ends well."""
    scratch = path.with_name(f".{path.stem}.{os.getpid()}.part{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with scratch.open("r+b") as written:
                os.fsync(written.fileno())
            _replace(scratch, path)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        reason = os.strerror(error.errno) if error.errno else str(error)
        raise ModemError(f"{path}: cannot be written: {reason}") from error


def _replace(scratch: Path, path: Path) -> None:
    """Windows refuses while anyone has the file open, be it a reader of the run or a virus scanner."""
    deadline = time.monotonic() + _READER_SECONDS
    while True:
        try:
            scratch.replace(path)
            return
        except PermissionError as error:
            if not getattr(error, "winerror", None) or path.is_dir():
                raise
            if time.monotonic() >= deadline:
                raise FileInUse(f"{path}: cannot be replaced; close any program that has it open") from error
        time.sleep(0.05)


def write_text(path: Path, text: str) -> None:
    """Write UTF-8 text atomically."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def try_lock(descriptor: int) -> bool:
    """Lock a file until it is closed or its process dies. Return False if another process has the lock."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Any other error means a file system without locks, on which runs must still work.
        return error.errno not in (errno.EAGAIN, errno.EACCES)
    return True


def require_empty(folder: Path) -> None:
    """Make a folder for new files, and refuse one that already holds any."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        used = any(folder.iterdir())
    except OSError as error:
        raise InputError(f"cannot be used as a folder: {error.strerror}", folder) from error
    if used:
        raise InputError("the folder is not empty; name a new one", folder)
