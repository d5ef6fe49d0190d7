"""The two halves of a V-cycle on one level, each a single pass over the rows.

Relaxation, residual and transfer follow each other a row or two apart, so a row is fetched from
main memory once per pass. `ascend` is the transpose of `descend`, which keeps the cycle symmetric.
"""

from modem_core.numerics.multigrid.kernels.compiling import inline, kernel, routine
from modem_core.numerics.multigrid.kernels.norms import ground_field, products
from modem_core.numerics.multigrid.kernels.simd import constant, load, store
from modem_core.numerics.multigrid.kernels.smoother import relax
from modem_core.numerics.multigrid.kernels.stencil import defect, first_column
from modem_core.numerics.multigrid.layout import (
    EX,
    EY,
    EZ,
    PHI,
    RELAX,
    RESTART,
    TRANSFER,
    Array,
    GridOperator,
    Lines,
    Weights,
)

# One sweep, as (component, rows by which it runs ahead). Ez and φ are cheap, and what converges slowest
# under thick layers and in rough models, so they come both before and after Ex and Ey.
SWEEP = ((EZ, 1), (PHI, 1), (EX, 0), (EY, 0), (EZ, 0), (PHI, 0))


@inline
def _due(duties: Array, i: int, duty: int) -> bool:
    """Whether there is a row i, and it has that duty."""
    return 0 <= i < len(duties) and duties[i] & duty != 0


@routine
def _restart(row: Array, source: Array, step: complex) -> None:
    """Add step × row to the source, and clear the row."""
    for c in range(row.shape[0]):
        for b in range(row.shape[1]):
            for j in range(row.shape[2]):
                if step != 0:
                    store(source, c, b, j, load(source, c, b, j) + step * load(row, c, b, j))
                store(row, c, b, j, 0.0)


@routine
def _restrict(fine: Array, i: int, c: int, x: Weights, y: Weights, coarse: Array) -> None:
    """Add component c of fine row i, given as fine[block, j], to the coarse rows."""
    along_x, along_y, first = int(c == EX), int(c == EY), first_column(c)
    parent = x.parent[along_x, i]
    near, far = x.from_parents[along_x, i, 0], x.from_parents[along_x, i, 1]
    for b in range(coarse.shape[2]):
        for j in range(first, coarse.shape[3] - 1):
            n = constant(y.child, along_y, j)
            value = constant(y.from_children, along_y, j, 0) * load(fine, b, n)
            value += constant(y.from_children, along_y, j, 1) * load(fine, b, n + 1)
            value += constant(y.from_children, along_y, j, 2) * load(fine, b, n + 2)
            store(coarse, parent, c, b, j, load(coarse, parent, c, b, j) + near * value)
            if far != 0:
                store(coarse, parent + 1, c, b, j, load(coarse, parent + 1, c, b, j) + far * value)


@routine
def _interpolate(coarse: Array, i: int, x: Weights, y: Weights, fine: Array) -> None:
    """Add the coarse correction to fine row i."""
    for c in range(4):
        along_x, along_y = int(c == EX), int(c == EY)
        parent = x.parent[along_x, i]
        near, far = x.from_parents[along_x, i, 0], x.from_parents[along_x, i, 1]
        for b in range(fine.shape[2]):
            for j in range(fine.shape[3] - 1):
                n = constant(y.parent, along_y, j)
                left = constant(y.from_parents, along_y, j, 0)
                right = constant(y.from_parents, along_y, j, 1)
                value = left * load(coarse, parent, c, b, n) + right * load(coarse, parent, c, b, n + 1)
                value = load(fine, i, c, b, j) + near * value
                if far != 0:
                    value += far * (
                        left * load(coarse, parent + 1, c, b, n)
                        + right * load(coarse, parent + 1, c, b, n + 1)
                    )
                store(fine, i, c, b, j, value)


@kernel
def coarsen_admittance(fine: Array, x: Weights, y: Weights, coarse: Array) -> None:
    """The lumped Galerkin mass, into a zeroed array: weights along an edge enter squared."""
    for i in range(fine.shape[0] - 1):
        for c in range(3):
            along_x, along_y = int(c == EX), int(c == EY)
            for j in range(fine.shape[3] - 1):
                for corner in range(4):
                    di, dj = corner // 2, corner % 2
                    wx, wy = x.from_parents[along_x, i, di], y.from_parents[along_y, j, dj]
                    weight = wx * wy * (wx if along_x else 1.0) * (wy if along_y else 1.0)
                    if weight == 0:
                        continue
                    p, q = x.parent[along_x, i] + di, y.parent[along_y, j] + dj
                    for b in range(fine.shape[2]):
                        share = weight * load(fine, i, c, b, j)
                        store(coarse, p, c, b, q, load(coarse, p, c, b, q) + share)


@kernel
def descend(
    operator: GridOperator,
    lines: Lines,
    x: Weights,
    y: Weights,
    e: Array,
    source: Array,
    coarse_source: Array,
    work: Array,
    duties: Array,
    step: complex,
) -> None:
    """Relax from zero into `e`, and restrict the residual unless `coarse_source` is empty.

    First `step` times the old content of `e` is added to `source`. That is the residual update
    of conjugate gradients, done here to save a pass over memory.
    """
    cleared = 0  # coarse rows are cleared just before they are first added to
    for i in range(-2, len(e)):
        if _due(duties, i + 2, RESTART):
            _restart(e[i + 2], source[i + 2], step)
            while coarse_source.size and cleared <= x.parent[0, i + 2] + 1:
                _restart(coarse_source[cleared], coarse_source[cleared], 0j)
                cleared += 1
        for c, lead in SWEEP:
            if _due(duties, i + lead, RELAX):
                relax(operator, lines, e, source, i + lead, c, 1, work)
        if _due(duties, i - 1, TRANSFER) and coarse_source.size:
            for c in range(4 if i > 1 else 1):
                defect(operator, e, source, i - 1, c, first_column(c), 1, 0, work)
                _restrict(work, i - 1, c, x, y, coarse_source)


@kernel
def ascend(
    operator: GridOperator,
    lines: Lines,
    x: Weights,
    y: Weights,
    e: Array,
    source: Array,
    coarse_e: Array,
    work: Array,
    duties: Array,
    sums: Array,
    air: float,
) -> None:
    """Add the coarse correction, unless it is empty, and relax.

    Unless `sums` is empty, its row i receives that row's sourceᵀ e, sourceᴴ e and `ground_field` of e.
    """
    rows = e.shape[0] - 1
    for i in range(rows, -2, -1):
        if _due(duties, i - 1, TRANSFER) and coarse_e.size:
            _interpolate(coarse_e, i - 1, x, y, e)
        for stage in range(len(SWEEP) - 1, -1, -1):
            c, lead = SWEEP[stage]
            if _due(duties, i + lead, RELAX):
                relax(operator, lines, e, source, i + lead, c, -1, work)
        if i + 1 < rows and sums.size:
            sums[i + 1, 0], sums[i + 1, 1] = products(source, e, i + 1)
            sums[i + 1, 2] = ground_field(operator, e, i + 1, air)
