"""Numba's `njit` with a cache that may be read-only, damaged, or wanted by many processes at once."""

import importlib
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import is_jitted

from modem_core.errors import ModemError
from modem_core.numerics import kernel_cache

__all__ = ["cached_jit", "import_jitted"]


def cached_jit(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator like `numba.njit(cache=True, **options)`, for functions that Python calls.

    One process compiles while the others wait, and the user is told. The code is kept with the solver's.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        with _our_cache() as folder:
            compiled = numba.njit(cache=folder is not None, **options)(function)
        if is_jitted(compiled):  # NUMBA_DISABLE_JIT leaves it as it was.
            _compile_once(compiled, folder)
        return compiled

    return decorate


@cache
def import_jitted(package: str) -> Any:
    """Import a library that uses numba's cache, and treat its functions as `cached_jit` does."""
    with _our_cache() as folder:
        try:
            library = importlib.import_module(package)
        except RuntimeError as error:
            if folder:
                raise
            raise ModemError(
                f"{package} needs a folder for compiled code; name one in NUMBA_CACHE_DIR"
            ) from error
    modules = [module for name, module in list(sys.modules.items()) if name.partition(".")[0] == package]
    for dispatcher in {each for module in modules for each in vars(module).values() if is_jitted(each)}:
        _compile_once(dispatcher, folder)
    return library


@contextmanager
def _our_cache() -> Iterator[Path | None]:
    """Numba settles on a function's folder when the function is defined."""
    usual, folder = numba.config.CACHE_DIR, kernel_cache.writable_folder()
    try:
        if folder:
            # Numba's files are pickles, and as open to others as the umask leaves them.
            (folder / "numba").mkdir(0o700, exist_ok=True)
            numba.config.CACHE_DIR = str(folder / "numba")
        yield folder
    finally:
        numba.config.CACHE_DIR = usual


def _compile_once(dispatcher: Any, folder: Path | None) -> None:
    load_or_compile = dispatcher.compile

    def compile_once(signature: Any) -> Any:
        try:
            with event.install_listener("numba:compile", _OnlyLoading(dispatcher)):
                return load_or_compile(signature)
        except _NotCached:
            pass
        except Exception:  # Unpickling a damaged file may raise anything.
            dispatcher.recompile()  # This empties the cache.
        with kernel_cache.compiling(dispatcher.__name__, folder):
            with suppress(OSError):  # On a full disk it has been compiled all the same.
                load_or_compile(signature)
            return load_or_compile(signature)

    dispatcher.compile = compile_once


class _NotCached(Exception):
    pass


class _OnlyLoading(event.Listener):  # type: ignore[misc]
    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] is self._dispatcher:
            raise _NotCached

    def on_end(self, ended: Any) -> None:
        pass
