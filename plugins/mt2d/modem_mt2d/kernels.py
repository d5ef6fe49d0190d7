"""Factors of the complex symmetric five-point operator on a lattice whose columns have m nodes, m odd.

Node j is joined to j + 1 by the conductance down[j], and to j + m by east[j]. So even nodes touch only odd
ones, and are eliminated first. That leaves a band of the same width m with half the unknowns, which is
factorised as L D Lᵀ. The real and imaginary parts of S are both positive semi-definite, so there is no need
to pivot.

Every array over nodes has 2m idle nodes at either end, so that no index needs a test. L is held as
separate real and imaginary arrays, so that loops become vector instructions: row `LEAD + k` has L[k + t, k]
at position t and then zeros, with D[k] at position 0.
"""

from typing import Any

import numba
import numpy as np

from modem_core.contracts import Array
from modem_core.numerics.jit import cached_jit

LEAD, TAIL = 3, 7
"""Rows of zeros above and zeros after each row, so that loops may run over whole groups of four."""

_compile = cached_jit(nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
_u = np.uint64  # An unsigned index needs no test for counting from the end.


@numba.extending.intrinsic
def _on_stack(context: Any, size: Any) -> Any:
    """Room for floats that the compiler knows to overlap nothing, which saves a test before each short loop."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.alloca(context.get_value_type(numba.float64), arguments[0])

    return numba.types.CPointer(numba.float64)(numba.intp), build


@_compile
def factorise(diagonal: Array, down: Array, east: Array, m: int, re: Array, im: Array) -> None:
    """Fill `re` and `im`, and replace the diagonal of the even nodes by its inverse."""
    for j in range(0, len(diagonal), 2):
        value = diagonal[j]
        diagonal[j] = value.conjugate() * (1 / (value.real**2 + value.imag**2))

    size = m + 1 + TAIL
    real, imag = numba.carray(_on_stack(size), size), numba.carray(_on_stack(size), size)
    for k in range(len(re) - LEAD):
        for t in range(size):
            real[t] = imag[t] = 0.0

        # The ways from the odd node j through each of its neighbours: to itself, and to later odd nodes.
        j = 2 * (k + m) + 1
        above, below = down[j - 1] * diagonal[j - 1], down[j] * diagonal[j + 1]
        left, right = east[j - m] * diagonal[j - m], east[j] * diagonal[j + m]
        own = diagonal[j] - above * down[j - 1] - below * down[j] - left * east[j - m] - right * east[j]
        for t, entry in (
            (0, own),
            (1, -below * down[j + 1]),
            (m // 2, -above * east[j - 1] - right * down[j + m - 1]),
            (m // 2 + 1, -below * east[j + 1] - right * down[j + m]),
            (m, -right * east[j + m]),
        ):
            real[t] += entry.real
            imag[t] += entry.imag

        # Subtract the earlier columns that reach this one, four at a time.
        for i in range(1, min(m, k) + 1, 4):
            a, b, c, d = _u(LEAD + k - i), _u(LEAD + k - i - 1), _u(LEAD + k - i - 2), _u(LEAD + k - i - 3)
            p, q, r, s = _u(i), _u(i + 1), _u(i + 2), _u(i + 3)
            fa = complex(re[a, p], im[a, p]) * complex(re[a, 0], im[a, 0])
            fb = complex(re[b, q], im[b, q]) * complex(re[b, 0], im[b, 0])
            fc = complex(re[c, r], im[c, r]) * complex(re[c, 0], im[c, 0])
            fd = complex(re[d, s], im[d, s]) * complex(re[d, 0], im[d, 0])
            for u in range(_u((m - i + 4) // 4 * 4)):
                total = fa * complex(re[a, p + u], im[a, p + u]) + fb * complex(re[b, q + u], im[b, q + u])
                total += fc * complex(re[c, r + u], im[c, r + u]) + fd * complex(re[d, s + u], im[d, s + u])
                real[u] -= total.real
                imag[u] -= total.imag

        row = _u(LEAD + k)
        inverse = complex(real[0], -imag[0]) * (1 / (real[0] ** 2 + imag[0] ** 2))
        for t in range(size):
            entry = complex(real[t], imag[t]) * inverse
            re[row, t], im[row, t] = entry.real, entry.imag
        re[row, 0], im[row, 0] = real[0], imag[0]


@_compile
def substitute(field: Array, diagonal: Array, down: Array, east: Array, m: int, re: Array, im: Array) -> None:
    """Replace a right-hand side by the solution."""
    n, width, one = len(re) - LEAD, _u((m + 3) // 4 * 4), _u(1)
    real, imag = np.zeros(n + m + TAIL), np.zeros(n + m + TAIL)
    for j in range(0, len(field), 2):
        field[j] *= diagonal[j]

    for k in range(n):
        j, row, later = 2 * (k + m) + 1, _u(LEAD + k), _u(k + 1)
        value = field[j] + complex(real[k], imag[k]) + _inflow(field, down, east, m, j)
        for t in range(width):
            term = value * complex(re[row, one + t], im[row, one + t])
            real[later + t] -= term.real
            imag[later + t] -= term.imag
        field[j] = value * complex(re[row, 0], -im[row, 0]) * (1 / (re[row, 0] ** 2 + im[row, 0] ** 2))

    for k in range(n - 1, -1, -1):
        j, row, later = 2 * (k + m) + 1, _u(LEAD + k), _u(k + 1)
        sum_real = sum_imag = 0.0
        for t in range(width):
            term = complex(real[later + t], imag[later + t]) * complex(re[row, one + t], im[row, one + t])
            sum_real += term.real
            sum_imag += term.imag
        field[j] -= complex(sum_real, sum_imag)
        real[k], imag[k] = field[j].real, field[j].imag

    for j in range(2 * m, len(field) - 2 * m, 2):
        field[j] += _inflow(field, down, east, m, j) * diagonal[j]


@numba.njit(inline="always")
def _inflow(field: Array, down: Array, east: Array, m: int, j: int) -> complex:
    return (
        down[j - 1] * field[j - 1]
        + down[j] * field[j + 1]
        + east[j - m] * field[j - m]
        + east[j] * field[j + m]
    )
