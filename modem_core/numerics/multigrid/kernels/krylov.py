"""The vector operations of conjugate gradients, fused with the operator into single passes."""

from modem_core.numerics.multigrid.kernels.compiling import kernel
from modem_core.numerics.multigrid.kernels.norms import ground_field, products
from modem_core.numerics.multigrid.kernels.simd import float_mode, load, store, widen
from modem_core.numerics.multigrid.kernels.stencil import defect, first_column
from modem_core.numerics.multigrid.layout import Array, GridOperator


@kernel
def set_float_mode(old: Array, keep: int, put: int) -> None:
    """Change this thread's floating-point mode on x86, by a mask and then new bits."""
    old[0] = float_mode(keep, put)


@kernel
def turn(
    operator: GridOperator, x: Array, p: Array, z: Array, sums: Array, alpha: complex, beta: complex
) -> None:
    """x += alpha p, then p = z + beta p, then z = -A p. Row i of `sums` receives that row's pᵀ A p."""
    rows = p.shape[0] - 1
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
                defect(operator, p, z, i, c, first_column(c), 1, 2, z[i, c])
            sums[i, 0] = -products(p, z, i)[0]


@kernel
def refresh(
    operator: GridOperator,
    solution: Array,
    source: Array,
    x: Array,
    p: Array,
    residual: Array,
    sums: Array,
    air: float,
    alpha: complex,
) -> None:
    """Move x + alpha p into the double-precision solution and recompute the residual from it.

    Row i of `sums` receives that row's pᵀ residual, sourceᴴ solution and `ground_field` of the solution.
    """
    rows = p.shape[0] - 1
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
                defect(operator, solution, source, i, c, first_column(c), 1, 2, residual[i, c])
            sums[i, 0] = products(p, residual, i)[0]
            sums[i, 1] = products(source, solution, i)[1]
            sums[i, 2] = ground_field(operator, solution, i, air)
