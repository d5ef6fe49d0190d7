"""The vector operations of conjugate gradients, fused with the operator into single passes."""

from modem_core.numerics.multigrid.layout import Array, Operator, kernel
from modem_core.numerics.multigrid.norms import ground_field, products
from modem_core.numerics.multigrid.simd import load, store, widen
from modem_core.numerics.multigrid.stencil import row_defect


@kernel
def turn(
    operator: Operator,
    x: Array,
    p: Array,
    z: Array,
    alpha: complex,
    beta: complex,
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
                        store(z, i + 1, c, b, j, 0.0)
        if i >= 0:
            for c in range(4 if i else 1):
                row_defect(operator, p, z, i, c, 2, z[i, c])
            curvature -= products(p, z, i)[0]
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
    air: float,
) -> tuple[complex, float, float]:
    """Move x + alpha p into the double-precision solution and recompute the residual from it.

    Returns pᵀ residual, then the solution's energy |sourceᴴ solution| and its `ground_field`.
    """
    rows = p.shape[0] - 1
    overlap, energy, field = 0j, 0j, 0.0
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
                row_defect(operator, solution, source, i, c, 2, residual[i, c])
            overlap += products(p, residual, i)[0]
            energy += products(source, solution, i)[1]
            field += ground_field(operator, solution, i, air)
    return overlap, abs(energy), field
