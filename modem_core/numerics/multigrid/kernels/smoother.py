"""Gauss-Seidel relaxation of vertical lines (Hiptmair 1998, with lines in place of points).

A line is a ladder: node k leaks through `shunt` and joins node k + 1 through `resistance`.
Eliminating downwards, with s the admittance that node k sees sideways and upwards,

    ratio = 1 / (1 + s resistance),     s' = shunt' + ratio s.

Nothing is subtracted, so single precision holds for the thinnest layers. The recurrences run
along the lanes of a field, so tiles of WIDTH columns are transposed to solve WIDTH lines at once.
"""

from modem_core.numerics.multigrid.kernels.compiling import inline, kernel, routine
from modem_core.numerics.multigrid.kernels.simd import (
    constant,
    inverse,
    load,
    magnitude,
    prefetch,
    store,
    times_i,
    transpose,
    where_above,
)
from modem_core.numerics.multigrid.kernels.stencil import column_count, defect, first_column
from modem_core.numerics.multigrid.layout import (
    CELL_WIDTH,
    DUAL,
    EX,
    EY,
    EZ,
    INVERSE_DUAL,
    INVERSE_WIDTH,
    PHI,
    WIDTH,
    Array,
    GridOperator,
    Lines,
)

# Over-relaxing the nodes speeds up currents that must find their way around resistive cells.
_NODE_WEIGHT = 1.3


@inline
def _first_slot(lines: Lines, first: int) -> int:
    """Where a stage's factors start: even columns use the second half of a row."""
    return int(lines.edge_resistance.shape[1] // 2) if first == 2 else 0


@inline
def _aspect(operator: GridOperator, i: int, c: int, j: int) -> float:
    """Edge length over dual width. Scaled by it, every line's resistances are the thicknesses."""
    if c == EX:
        return float(constant(operator.x, CELL_WIDTH, i) * constant(operator.y, INVERSE_DUAL, j))
    return float(constant(operator.y, CELL_WIDTH, j) * constant(operator.x, INVERSE_DUAL, i))


@inline
def _both_sides(axis: Array, node: int) -> float:
    return constant(axis, INVERSE_WIDTH, node - 1) + constant(axis, INVERSE_WIDTH, node)


@routine
def _factor(ratio: Array, resistance: Array, slot: int, count: int) -> None:
    """Turn the shunts of `count` columns, found in `ratio`, into their transposed ratios."""
    for tile in range(slot, slot + count, WIDTH):
        for b in range(ratio.shape[0]):
            transpose(ratio, b, tile)
        store(ratio, 0, tile, 0.0)
        upwards = load(ratio, 0, tile) + inverse(load(resistance, 0, tile))
        for k in range(1, ratio.shape[0] * WIDTH):
            b, n = k // WIDTH, tile + k % WIDTH
            shunt = load(ratio, b, n)  # zero in walls and padding, and only there
            seen = shunt + upwards
            value = inverse(1.0 + seen * load(resistance, b, n))
            value = where_above(value, magnitude(shunt), 0.0)
            store(ratio, b, n, value)
            upwards = value * seen


@kernel
def factor_lines(operator: GridOperator, lines: Lines) -> None:
    """Factor every line of a grid, into zeroed arrays."""
    x, y, z, admittance = operator
    blocks = admittance.shape[2]
    for i in range(admittance.shape[0] - 1):
        for c, first, step in ((EX, 1, 2), (EX, 2, 2), (EY, 0, 1), (PHI, 1, 2), (PHI, 2, 2)):
            if i == 0 and c != EX:
                continue
            slot, count = _first_slot(lines, first), column_count(admittance, first, step)
            if c == PHI:
                ratio, resistance = lines.node_ratio[i], lines.node_resistance[i]
                for b in range(blocks):
                    for n in range(count):
                        j = first + n * step
                        leak = load(admittance, i - 1, EX, b, j) + load(admittance, i, EX, b, j)
                        leak += load(admittance, i, EY, b, j - 1) + load(admittance, i, EY, b, j)
                        store(ratio, b, slot + n, leak)
                        store(resistance, b, slot + n, inverse(load(admittance, i, EZ, b, j)))
                    for tile in range(slot, slot + count, WIDTH):
                        transpose(resistance, b, tile)
                _factor(ratio, resistance, slot, count)
                continue
            shunts = lines.edge_ratio[i, c]
            for n in range(count):
                j = first + n * step
                if c == EX:
                    stiffness = constant(x, INVERSE_WIDTH, i) * _both_sides(y, j)
                else:
                    stiffness = constant(y, INVERSE_WIDTH, j) * _both_sides(x, i)
                aspect = _aspect(operator, i, c, j)
                for b in range(blocks):
                    shunt = stiffness * constant(z, DUAL, b) + times_i(load(admittance, i, c, b, j))
                    store(shunts, b, slot + n, aspect * shunt)
            _factor(shunts, lines.edge_resistance, slot, count)


@routine
def _solve(ratio: Array, resistance: Array, slot: int, count: int, ahead: int, work: Array) -> None:
    """Solve the lines work[:, :count] in place, while fetching the factors `ahead` blocks on.

    The spare last block of `work` carries the recurrences from one block to the next.
    """
    blocks = ratio.shape[0]
    tiles = (count + WIDTH - 1) // WIDTH
    for t in range(tiles):
        store(work, blocks, t, 0.0)
    for b in range(blocks):
        for t in range(tiles):
            transpose(work, b, t * WIDTH)
            carry = load(work, blocks, t)
            for k in range(WIDTH):
                n = t * WIDTH + k
                prefetch(ratio, b + ahead, slot + n)
                carry = load(ratio, b, slot + n) * (load(work, b, n) + carry)
                store(work, b, n, carry * load(resistance, b, slot + n))
            store(work, blocks, t, carry)
    # The ratio is zero from the bottom wall on, so the carries are zero again.
    for up in range(blocks):
        b = blocks - 1 - up
        for t in range(tiles):
            carry = load(work, blocks, t)
            for k in range(WIDTH):
                n = t * WIDTH + WIDTH - 1 - k
                carry = load(work, b, n) + load(ratio, b, slot + n) * carry
                store(work, b, n, carry)
            store(work, blocks, t, carry)
            transpose(work, b, t * WIDTH)


@inline
def _update_vertical(operator: GridOperator, e: Array, i: int, first: int, count: int, work: Array) -> None:
    """Vertical edges of one column do not touch each other, so they need no line solve."""
    x, y, z, admittance = operator
    for b in range(e.shape[2]):
        for n in range(count):
            j = first + 2 * n
            stiffness = constant(x, DUAL, i) * _both_sides(y, j) + constant(y, DUAL, j) * _both_sides(x, i)
            diagonal = stiffness * constant(z, INVERSE_WIDTH, b) + times_i(load(admittance, i, EZ, b, j))
            store(e, i, EZ, b, j, load(e, i, EZ, b, j) + inverse(diagonal) * load(work, b, n))


@routine
def relax(
    operator: GridOperator, lines: Lines, e: Array, source: Array, i: int, c: int, sense: int, work: Array
) -> None:
    """Relax component c in row i, unless that lies in a wall. A `sense` of -1 gives the transpose of +1."""
    if not (0 if c == EX else 1) <= i < e.shape[0] - 1:
        return
    # Ey lines of one row are independent. The others touch their neighbours, so odd and even take turns.
    blocks, step = e.shape[2], 1 if c == EY else 2
    for turn in range(step):
        first = first_column(c) + (turn if sense > 0 else step - 1 - turn)
        slot, count = _first_slot(lines, first), column_count(e, first, step)
        defect(operator, e, source, i, c, first, step, 3 * sense, work)
        if c == EZ:
            _update_vertical(operator, e, i, first, count, work)
        elif c == PHI:  # the factors are those of the nodal operator divided by i
            _solve(lines.node_ratio[i], lines.node_resistance[i], slot, count, sense * blocks, work)
            for b in range(blocks):
                for n in range(count):
                    j = first + n * step
                    store(e, i, c, b, j, load(e, i, c, b, j) - _NODE_WEIGHT * times_i(load(work, b, n)))
        else:
            _solve(lines.edge_ratio[i, c], lines.edge_resistance, slot, count, 2 * sense * blocks, work)
            for n in range(count):
                j = first + n * step
                aspect = _aspect(operator, i, c, j)
                for b in range(blocks):
                    store(e, i, c, b, j, load(e, i, c, b, j) + aspect * load(work, b, n))
