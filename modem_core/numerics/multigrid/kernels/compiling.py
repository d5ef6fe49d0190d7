"""The decorators of kernels and of the functions that they call."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from modem_core.numerics.jit import cached_jit
from modem_core.numerics.multigrid.kernels import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])


def _choose_route() -> tuple[Callable[..., Any], dict[str, Any]]:
    """`translation` leans on numba's internals. If it fails a trial, plain numba does the same, more slowly."""
    try:
        from modem_core.numerics.multigrid.kernels.translation import OPTIONS, subroutine

        inner = subroutine(lambda n: n + 1, forceinline=True)
        outer = subroutine(lambda n: 2 * inner(n), forceinline=False)
        if numba.njit(**OPTIONS)(lambda n: outer(n))(1) == 4:
            return subroutine, OPTIONS
    except Exception as error:
        logging.getLogger(__name__).debug("numba %s compiles in its own way: %r", numba.__version__, error)
    return lambda function, forceinline: numba.njit(
        function, error_model="numpy", forceinline=forceinline
    ), {}


_subroutine, _OPTIONS = _choose_route()


def kernel(function: Function) -> Function:
    """A function that Python calls, through `native.bind`. Its results go into arrays."""
    # Numba's cache watches the kernel's own file only, but is filed under this name.
    function.__qualname__ += f"_{source_digest()}"
    return cast("Function", cached_jit(nogil=True, error_model="numpy", **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """A function that only kernels call."""
    return cast("Function", _subroutine(function, forceinline=False))


def inline(function: Function) -> Function:
    """A function that is compiled into the loops that call it."""
    return cast("Function", _subroutine(function, forceinline=True))
