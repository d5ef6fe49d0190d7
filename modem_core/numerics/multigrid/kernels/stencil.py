"""The operator, for a field held as potentials (a, φ) with E = a + grad φ.

    on edges:  curl curl a + i Y E        on nodes:  gradᵀ i Y E

The nodal equation is the divergence of the edge one. Carrying it separately, computed from the
current Y E alone, is what makes single precision safe: rounding errors of curl curl, many orders
larger than the current in air, never reach it. Curls are formed before they are weighted, for
the same reason. Names ending in `_up` hold the value one layer higher.
"""

from modem_core.numerics.multigrid.kernels.compiling import inline, routine
from modem_core.numerics.multigrid.kernels.simd import (
    Vector,
    constant,
    load,
    load_next,
    load_previous,
    prefetch,
    store,
    times_i,
)
from modem_core.numerics.multigrid.layout import (
    DUAL,
    EX,
    EY,
    EZ,
    INVERSE_WIDTH,
    INVERSE_WIDTH_ABOVE,
    PHI,
    Array,
    GridOperator,
)


@inline
def above(e: Array, i: int, c: int, b: int, j: int) -> Vector:
    return load_previous(e, i, c, b, j, -e.shape[3] if b > 0 else 0)


@inline
def below(e: Array, i: int, c: int, b: int, j: int) -> Vector:
    return load_next(e, i, c, b, j, e.shape[3] if b + 1 < e.shape[2] else 0)


@inline
def electric(e: Array, i: int, c: int, b: int, j: int) -> Vector:
    """The edge integral of a + grad φ."""
    end = below(e, i, PHI, b, j) if c == EZ else load(e, i + (c == EX), PHI, b, j + (c == EY))
    return load(e, i, c, b, j) + (end - load(e, i, PHI, b, j))


@inline
def _curl_z(e: Array, i: int, b: int, j: int) -> Vector:
    along_x = load(e, i + 1, EY, b, j) - load(e, i, EY, b, j)
    return along_x - (load(e, i, EX, b, j + 1) - load(e, i, EX, b, j))


@inline
def _vertical_loop(e: Array, i: int, c: int, b: int, j: int) -> Vector:
    """Circulation around the face that hangs under a horizontal edge, against that edge."""
    sides = load(e, i + (c == EX), EZ, b, j + (c == EY)) - load(e, i, EZ, b, j)
    return (below(e, i, c, b, j) - load(e, i, c, b, j)) - sides


@inline
def _vertical_stiffness(z: Array, e: Array, i: int, c: int, b: int, j: int) -> Vector:
    """What the faces over and under a horizontal edge add to curl curl, per unit aspect."""
    sides_up = above(e, i + (c == EX), EZ, b, j + (c == EY)) - above(e, i, EZ, b, j)
    loop_up = (load(e, i, c, b, j) - above(e, i, c, b, j)) - sides_up
    loop = _vertical_loop(e, i, c, b, j)
    return constant(z, INVERSE_WIDTH_ABOVE, b) * loop_up - constant(z, INVERSE_WIDTH, b) * loop


@inline
def _curl_curl(operator: GridOperator, e: Array, i: int, c: int, b: int, j: int) -> Vector:
    x, y, z, _ = operator
    over_hx, over_hy = constant(x, INVERSE_WIDTH, i), constant(y, INVERSE_WIDTH, j)
    if c == EX:
        across = over_hy * _curl_z(e, i, b, j)
        across -= constant(y, INVERSE_WIDTH, j - 1) * _curl_z(e, i, b, j - 1)
        vertical = constant(y, DUAL, j) * _vertical_stiffness(z, e, i, EX, b, j)
        return over_hx * (vertical + constant(z, DUAL, b) * across)
    if c == EY:
        across = constant(x, INVERSE_WIDTH, i - 1) * _curl_z(e, i - 1, b, j)
        across -= over_hx * _curl_z(e, i, b, j)
        vertical = constant(x, DUAL, i) * _vertical_stiffness(z, e, i, EY, b, j)
        return over_hy * (vertical + constant(z, DUAL, b) * across)
    along_x = over_hx * _vertical_loop(e, i, EX, b, j)
    along_x -= constant(x, INVERSE_WIDTH, i - 1) * _vertical_loop(e, i - 1, EX, b, j)
    along_y = over_hy * _vertical_loop(e, i, EY, b, j)
    along_y -= constant(y, INVERSE_WIDTH, j - 1) * _vertical_loop(e, i, EY, b, j - 1)
    both = constant(y, DUAL, j) * along_x + constant(x, DUAL, i) * along_y
    return constant(z, INVERSE_WIDTH, b) * both


@inline
def _current(admittance: Array, e: Array, i: int, c: int, b: int, j: int) -> Vector:
    return load(admittance, i, c, b, j) * electric(e, i, c, b, j)


@inline
def _inflow(admittance: Array, e: Array, i: int, b: int, j: int) -> Vector:
    """The net current into a node."""
    field_up = above(e, i, EZ, b, j) + (load(e, i, PHI, b, j) - above(e, i, PHI, b, j))
    net = above(admittance, i, EZ, b, j) * field_up - _current(admittance, e, i, EZ, b, j)
    net += _current(admittance, e, i - 1, EX, b, j) - _current(admittance, e, i, EX, b, j)
    return net + (_current(admittance, e, i, EY, b, j - 1) - _current(admittance, e, i, EY, b, j))


@inline
def _defect(
    operator: GridOperator,
    e: Array,
    source: Array,
    i: int,
    c: int,
    first: int,
    step: int,
    ahead: int,
    out: Array,
) -> None:
    count, offset = column_count(e, first, step), first if step == 1 else 0
    for b in range(e.shape[2]):
        for n in range(count):
            j = first + n * step
            prefetch(e, i + ahead, c, b, j)
            prefetch(source, i + ahead, c, b, j)
            if c == PHI:
                product = times_i(_inflow(operator.admittance, e, i, b, j))
            else:
                prefetch(operator.admittance, i + ahead, c, b, j)
                product = times_i(_current(operator.admittance, e, i, c, b, j))
                product += _curl_curl(operator, e, i, c, b, j)
            store(out, b, offset + n, load(source, i, c, b, j) - product)


@inline
def column_count(e: Array, first: int, step: int) -> int:
    """How many of the columns first, first + step, ... lie before the far wall. The step is 1 or 2."""
    return (e.shape[3] - 2 - first + step) >> (step - 1)


@inline
def first_column(c: int) -> int:
    """The first j of a component that is not in the wall."""
    return 0 if c == EY else 1


@routine
def defect(
    operator: GridOperator,
    e: Array,
    source: Array,
    i: int,
    c: int,
    first: int,
    step: int,
    ahead: int,
    out: Array,
) -> None:
    """Component c of source - A e, in the columns first, first + step, ... of row i.

    Results go to out[:, j] if the step is 1, and are packed from out[:, 0] on if it is 2. Lanes in the top
    and bottom walls and in the padding get finite values without meaning. Meanwhile row i + `ahead` is
    fetched from memory, which the processor would not foresee.
    """
    # Each branch compiles to a loop of its own, free of tests on the component.
    if c == EX:
        _defect(operator, e, source, i, EX, first, step, ahead, out)
    elif c == EY:
        _defect(operator, e, source, i, EY, first, step, ahead, out)
    elif c == EZ:
        _defect(operator, e, source, i, EZ, first, step, ahead, out)
    else:
        _defect(operator, e, source, i, PHI, first, step, ahead, out)
