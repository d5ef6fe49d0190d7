"""The vector operations of conjugate gradients, fused with the operator into single passes."""

import numpy as np

from modem_core.numerics.multigrid.layout import Array, Operator, kernel, routine
from modem_core.numerics.multigrid.simd import conjugate, load, store, total, widen
from modem_core.numerics.multigrid.stencil import column_count, defect, first_column


@routine
def row_products(u: Array, v: Array) -> tuple[complex, complex]:
    """uᵀ v and uᴴ v over one row."""
    plain = conjugated = 0j
    for c in range(4):
        for b in range(u.shape[1]):
            left, right = load(u, c, b, 0), load(v, c, b, 0)
            first, second = left * right, conjugate(left) * right
            for j in range(1, u.shape[2]):
                left, right = load(u, c, b, j), load(v, c, b, j)
                first += left * right
                second += conjugate(left) * right
            plain += total(first)
            conjugated += total(second)
    return plain, conjugated


@routine
def _place(work: Array, first: int, target: Array, i: int, c: int) -> None:
    for b in range(target.shape[2]):
        for n in range(column_count(target, first, 1)):
            store(target, i, c, b, first + n, load(work, b, n))


@kernel
def turn(
    operator: Operator,
    x: Array,
    p: Array,
    z: Array,
    alpha: complex,
    beta: complex,
    zeros: Array,
    work: Array,
) -> complex:
    """x += alpha p, then p = z + beta p, then z = -A p. Returns pᵀ A p."""
    rows = p.shape[0] - 1
    curvature = 0j
    for i in range(-1, rows):
        if i + 1 < rows:
            for c in range(4):
                for b in range(p.shape[2]):
                    for j in range(p.shape[3]):
                        old = load(p, i + 1, c, b, j)
                        store(x, i + 1, c, b, j, load(x, i + 1, c, b, j) + alpha * old)
                        store(p, i + 1, c, b, j, load(z, i + 1, c, b, j) + beta * old)
        if i >= 0:
            for c in range(4 if i else 1):
                defect(operator, p, zeros, i, c, first_column(c), np.intp(1), work)
                _place(work, first_column(c), z, i, c)
            curvature -= row_products(p[i], z[i])[0]
    return curvature


@kernel
def refresh(
    operator: Operator,
    solution: Array,
    source: Array,
    x: Array,
    p: Array,
    alpha: complex,
    residual: Array,
    work: Array,
) -> complex:
    """Move x + alpha p into the double-precision solution and recompute the residual from it.

    Returns sourceᴴ solution.
    """
    rows = p.shape[0] - 1
    energy = 0j
    for i in range(-1, rows):
        if i + 1 < rows and alpha != 0:
            for c in range(4):
                for b in range(p.shape[2]):
                    for j in range(p.shape[3]):
                        change = widen(load(x, i + 1, c, b, j) + alpha * load(p, i + 1, c, b, j))
                        store(solution, i + 1, c, b, j, load(solution, i + 1, c, b, j) + change)
                        store(x, i + 1, c, b, j, 0.0)
        if i >= 0:
            for c in range(4 if i else 1):
                defect(operator, solution, source[i, c], i, c, first_column(c), np.intp(1), work)
                _place(work, first_column(c), residual, i, c)
            energy += row_products(source[i], solution[i])[1]
    return energy
