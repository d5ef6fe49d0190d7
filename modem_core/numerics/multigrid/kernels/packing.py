"""Conversion between edge vectors (Ex, Ey and Ez in C order, end to end) and the kernels' layout."""

from modem_core.numerics.multigrid.kernels.compiling import inline, kernel
from modem_core.numerics.multigrid.kernels.simd import load, magnitude, store, where_above, widen
from modem_core.numerics.multigrid.kernels.stencil import above, electric, first_column
from modem_core.numerics.multigrid.layout import EX, EY, EZ, PHI, WIDTH, Array

# A divergence this small beside its terms is their rounding error. Kept, it would charge the air.
_ROUNDING = 1e-14


@inline
def _column_start(packed: Array, nz: int, i: int, c: int, j: int) -> int:
    """Where a column begins in an edge vector."""
    nx, ny = packed.shape[0] - 1, packed.shape[3] - 1
    if c == EX:
        return int((i * (ny + 1) + j) * (nz + 1))
    if c == EY:
        return int((nx * (ny + 1) + i * ny + j) * (nz + 1))
    return int((nx * (ny + 1) + (nx + 1) * ny) * (nz + 1) + (i * (ny + 1) + j) * nz)


@kernel
def pack(packed: Array, nz: int, edges: Array, factor: complex, least: float) -> None:
    """Copy factor × the interior edges, raised to `least`. If `packed` has one part, it gets the real one."""
    for i in range(packed.shape[0] - 1):
        for c in range(3 if i else 1):
            for j in range(first_column(c), packed.shape[3] - 1):
                start = _column_start(packed, nz, i, c, j)
                for k in range(0 if c == EZ else 1, nz):
                    value = factor * edges[start + k]
                    if abs(value.real) + abs(value.imag) < least:
                        value = least
                    packed[i, c, k // WIDTH, j, 0, k % WIDTH] = value.real
                    if packed.shape[4] == 2:
                        packed[i, c, k // WIDTH, j, 1, k % WIDTH] = value.imag


@kernel
def add_divergence(source: Array) -> None:
    """Fill the nodal part of a packed source with gradᵀ of its edge part."""
    for i in range(1, source.shape[0] - 1):
        for b in range(source.shape[2]):
            for j in range(1, source.shape[3] - 1):
                x0, x1 = load(source, i - 1, EX, b, j), load(source, i, EX, b, j)
                y0, y1 = load(source, i, EY, b, j - 1), load(source, i, EY, b, j)
                z0, z1 = above(source, i, EZ, b, j), load(source, i, EZ, b, j)
                net = (x0 - x1) + (y0 - y1) + (z0 - z1)
                size = magnitude(x0) + magnitude(x1) + magnitude(y0) + magnitude(y1)
                size += magnitude(z0) + magnitude(z1)
                store(source, i, PHI, b, j, where_above(net, magnitude(net), _ROUNDING * size))


@kernel
def unpack(solution: Array, last: Array, work: Array, nz: int, edges: Array, factor: float) -> None:
    """Write factor × (a + grad φ) of the sum of two fields to the interior edges."""
    for i in range(solution.shape[0] - 1):
        for c in range(3 if i else 1):
            for j in range(first_column(c), solution.shape[3] - 1):
                for b in range(solution.shape[2]):
                    field = electric(solution, i, c, b, j) + widen(electric(last, i, c, b, j))
                    store(work, b, 0, factor * field)
                start = _column_start(solution, nz, i, c, j)
                for k in range(0 if c == EZ else 1, nz):
                    b, lane = k // WIDTH, k % WIDTH
                    edges[start + k] = complex(work[b, 0, 0, lane], work[b, 0, 1, lane])
