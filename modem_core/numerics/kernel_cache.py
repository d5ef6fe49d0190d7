"""Where compiled kernels are kept, and how processes take turns to compile them. This loads no numba.

What is found in the cache is run, so a folder that other users could change is passed over.
"""

import gc
import logging
import os
import stat
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from modem_core.files import try_lock

_LOG = logging.getLogger(__name__)
_NAME = "modem-kernels"
_LONGEST_WAIT = 300
"""Seconds, after which the process whose turn it is may be taken to have been suspended."""


def readable_folders() -> Iterator[Path]:
    """The folders to load from. One may be read-only, and filled by whoever installed the program."""
    return filter(_trusted_folder, _candidates())


def writable_folder() -> Path | None:
    """The folder for new kernels, which is made if need be."""
    for folder in _candidates():
        with suppress(OSError):
            folder.parent.mkdir(0o755, parents=True, exist_ok=True)
            folder.mkdir(0o755, exist_ok=True)
            if _trusted_folder(folder):
                tempfile.TemporaryFile(dir=folder).close()
                return folder
    return None


def trusted(path: Path) -> bool:
    """Whether something exists that only this user, root or the owner of the program can write to."""
    if sys.platform == "win32":  # Its modes say nothing of who may write.
        return path.exists()
    try:
        status = path.stat()
    except OSError:
        return False
    return status.st_uid in (os.geteuid(), 0, os.stat(__file__).st_uid) and not _open_to_others(status)


@contextmanager
def compiling(name: str, folder: Path | None) -> Iterator[None]:
    """Tell the user, and wait while another process compiles `name`. So look in the cache again first."""
    _announce(folder)
    with ExitStack() as stack:
        if folder:
            with suppress(OSError):
                lock = stack.enter_context((folder / f"{name}.lock").open("ab"))
                deadline = time.monotonic() + _LONGEST_WAIT
                while not try_lock(lock.fileno()) and time.monotonic() < deadline:
                    time.sleep(0.05)
        # Numba makes millions of objects that stay, and searching them for garbage is wasted time.
        if gc.isenabled():
            gc.disable()
            stack.callback(_resume_collecting)
        yield


def _resume_collecting() -> None:
    gc.freeze()
    gc.unfreeze()  # All objects now count as old, and so are seldom searched.
    gc.enable()


@cache
def _announce(folder: Path | None) -> None:
    if os.environ.get("MODEM_ANNOUNCE_COMPILING") == "0":
        return
    kept = f"later runs find it in {folder}" if folder else "every run will, for want of a folder"
    if not folder or (os.environ.get("NUMBA_CACHE_DIR") and folder != next(_candidates())):
        kept += " (NUMBA_CACHE_DIR can name one that only you can write to)"
    _LOG.info("compiling the solver for this processor, which takes up to half a minute; %s", kept)


def _candidates() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, _NAME).absolute()
    else:
        yield Path(__file__).with_name("__pycache__") / _NAME
    personal = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if personal.is_absolute():  # It is not if the user has no home.
        yield personal / _NAME
    with suppress(FileNotFoundError):
        yield Path(tempfile.gettempdir(), _NAME if sys.platform == "win32" else f"{_NAME}-{os.geteuid()}")


def _trusted_folder(folder: Path) -> bool:
    """Whoever can write to a folder above could swap this one, unless that is sticky, as /tmp is."""
    if not trusted(folder) or folder.is_symlink():
        return False
    above = [] if sys.platform == "win32" else map(os.stat, folder.resolve().parents)
    return all(status.st_mode & stat.S_ISVTX or not _open_to_others(status) for status in above)


def _open_to_others(status: os.stat_result) -> bool:
    import grp
    import pwd

    if status.st_mode & stat.S_IWGRP and not status.st_mode & stat.S_IWOTH:
        # Many systems give each user a group of the same name, and then let the group write.
        with suppress(KeyError):
            return grp.getgrgid(status.st_gid).gr_name != pwd.getpwuid(status.st_uid).pw_name
    return bool(status.st_mode & (stat.S_IWGRP | stat.S_IWOTH))
