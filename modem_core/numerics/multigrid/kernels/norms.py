"""The sums over one row of a field from which step lengths and the stopping rule come."""

from modem_core.numerics.multigrid.kernels.compiling import routine
from modem_core.numerics.multigrid.kernels.simd import (
    conjugate,
    constant,
    load,
    magnitude,
    square,
    total,
    where_above,
    widen,
)
from modem_core.numerics.multigrid.kernels.stencil import electric
from modem_core.numerics.multigrid.layout import DUAL, EX, EY, INVERSE_WIDTH, Array, GridOperator


@routine
def products(u: Array, v: Array, i: int) -> tuple[complex, complex]:
    """uᵀ v and uᴴ v."""
    plain = conjugated = 0j
    for c in range(4):
        for b in range(u.shape[2]):
            left, right = load(u, i, c, b, 0), load(v, i, c, b, 0)
            first, second = left * right, conjugate(left) * right
            for j in range(1, u.shape[3] - 1):
                left, right = load(u, i, c, b, j), load(v, i, c, b, j)
                first += left * right
                second += conjugate(left) * right
            plain += total(first)
            conjugated += total(second)
    return plain, conjugated


@routine
def ground_field(operator: GridOperator, e: Array, i: int, air: float) -> float:
    """Σ |E|² over the horizontal edges whose ωμ₀σ is above `air`. Needs row i + 1."""
    x, y, z, admittance = operator
    over_hx, dual_x = constant(x, INVERSE_WIDTH, i), constant(x, DUAL, i)
    result = 0.0
    for b in range(e.shape[2]):
        limit = air * constant(z, DUAL, b)
        squares = 0.0 * widen(limit)
        for j in range(e.shape[3] - 1):
            over_hy, dual_y = constant(y, INVERSE_WIDTH, j), constant(y, DUAL, j)
            ex, ey = over_hx * electric(e, i, EX, b, j), over_hy * electric(e, i, EY, b, j)
            ex = where_above(ex, magnitude(load(admittance, i, EX, b, j)), dual_y * over_hx * limit)
            ey = where_above(ey, magnitude(load(admittance, i, EY, b, j)), dual_x * over_hy * limit)
            squares += square(widen(ex)) + square(widen(ey))
        result += total(squares)
    return result
