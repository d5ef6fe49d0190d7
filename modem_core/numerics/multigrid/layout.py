"""How the kernels store fields and grids, and how they are compiled.

A field is a vector potential on edges (components EX, EY, EZ) and a scalar one on nodes (PHI); the
electric field is their sum a + grad φ. Its array is indexed [i, component, block, j, part, lane]:
depth k is cut into blocks of WIDTH lanes, and `part` is real or imaginary. Every component is
padded with zeros to (nx + 1, ny + 1) columns of at least nz + 1 entries. A slab of one i, a "row",
is contiguous, and all kernels work row by row.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import DTypeLike, NDArray

from modem_core.numerics.multigrid.simd import WIDTH

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

EX, EY, EZ, PHI = range(4)

# Rows of the metric tables. Horizontal ones are indexed by cell or node, vertical ones by block.
INVERSE_WIDTH, DUAL, CELL_WIDTH, INVERSE_DUAL = range(4)
INVERSE_WIDTH_ABOVE = 2


class Operator(NamedTuple):
    """curl curl + i admittance on one grid, in single or double precision."""

    x: Array
    y: Array
    z: Array
    admittance: Array  # mass / i on edges: real, unless there are displacement currents


class Lines(NamedTuple):
    """Factors of the vertical tridiagonal systems, transposed so that lanes are columns."""

    edge_ratio: Array  # [i, EX or EY, block, slot]
    edge_resistance: Array  # [block, slot]: the layer thickness, the same for all columns
    node_ratio: Array  # [i, block, slot]
    node_resistance: Array


class Weights(NamedTuple):
    """Interpolation along one horizontal axis. The first index is 0 for nodes and 1 for cells."""

    parent: Array  # [:, fine]: the first of the two coarse points that it is interpolated from
    from_parents: Array  # [:, fine, 2]
    child: Array  # [:, coarse]: the first of the three fine points that it gathers from
    from_children: Array  # [:, coarse, 3]


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = np.float32) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two. Shifted loads need the margins."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 192, np.uint8)
    start = 64 + -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def whole_vectors(count: int) -> int:
    return -(-count // WIDTH)


def _compiler(**options: bool) -> Callable[[Function], Function]:
    # Kernels allocate nothing, so they need no reference counts (_nrt).
    jit = numba.njit(error_model="numpy", _nrt=False, no_cfunc_wrapper=True, **options)
    return cast("Callable[[Function], Function]", jit)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Only these are cached, with all that they call."""
    return _compiler(cache=True, nogil=True)(function)


def routine(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return _compiler(no_cpython_wrapper=True)(function)


def inline(function: Function) -> Function:
    """Compile a function into the loops that call it."""
    return _compiler(no_cpython_wrapper=True, forceinline=True)(function)
