"""S = L D Lᵀ for the complex symmetric five-point operator on a lattice, as a band of width m.

The real and the imaginary part of S are both positive semi-definite, so no pivoting is needed (Higham 1998,
Math. Comp. 67, 1591). L is held as separate real and imaginary arrays, so that loops become vector
instructions. Row `LEAD + j` holds L[j + t, j] at position t, followed by zeros; position 0 holds D[j].
"""

import numba
import numpy as np

from modem_core.contracts import Array

LEAD, TAIL = 3, 7
"""Rows of zeros above and zeros after each row, so that loops may run over whole groups of four."""

_compile = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath={"contract", "reassoc"})
_u = np.uint64  # An unsigned index needs no test for counting from the end.


@_compile
def factorise(own: Array, down: Array, east: Array, m: int, re: Array, im: Array) -> None:
    """Fill `re` and `im`. Node j is joined to j + 1 by the conductance down[j], and to j + m by east[j]."""
    real, imag = np.empty(m + 1 + TAIL), np.empty(m + 1 + TAIL)
    for j in range(len(own)):
        for t in range(len(real)):
            real[t] = imag[t] = 0.0
        real[0] = (
            own[j].real + down[j] + east[j] + (down[j - 1] if j else 0.0) + (east[j - m] if j >= m else 0.0)
        )
        imag[0] = own[j].imag
        real[1] -= down[j]
        real[m] -= east[j]

        # Subtract the earlier columns that reach this one, four at a time.
        for i in range(1, min(m, j) + 1, 4):
            a, b, c, d = _u(LEAD + j - i), _u(LEAD + j - i - 1), _u(LEAD + j - i - 2), _u(LEAD + j - i - 3)
            p, q, r, s = _u(i), _u(i + 1), _u(i + 2), _u(i + 3)
            fa = complex(re[a, p], im[a, p]) * complex(re[a, 0], im[a, 0])
            fb = complex(re[b, q], im[b, q]) * complex(re[b, 0], im[b, 0])
            fc = complex(re[c, r], im[c, r]) * complex(re[c, 0], im[c, 0])
            fd = complex(re[d, s], im[d, s]) * complex(re[d, 0], im[d, 0])
            for t in range(_u((m - i + 4) // 4 * 4)):
                total = fa * complex(re[a, p + t], im[a, p + t]) + fb * complex(re[b, q + t], im[b, q + t])
                total += fc * complex(re[c, r + t], im[c, r + t]) + fd * complex(re[d, s + t], im[d, s + t])
                real[t] -= total.real
                imag[t] -= total.imag

        row, size = _u(LEAD + j), real[0] ** 2 + imag[0] ** 2
        inverse = complex(real[0] / size, -imag[0] / size)
        for t in range(len(real)):
            entry = complex(real[t], imag[t]) * inverse
            re[row, t], im[row, t] = entry.real, entry.imag
        re[row, 0], im[row, 0] = real[0], imag[0]


@_compile
def substitute(re: Array, im: Array, m: int, field: Array) -> None:
    """Replace a right-hand side by the solution."""
    n, width = len(field), _u((m + 3) // 4 * 4)
    real, imag = np.zeros(n + m + TAIL), np.zeros(n + m + TAIL)
    for j in range(n):
        row, below, one = _u(LEAD + j), _u(j + 1), _u(1)
        value = field[j] + complex(real[j], imag[j])
        for t in range(width):
            term = value * complex(re[row, one + t], im[row, one + t])
            real[below + t] -= term.real
            imag[below + t] -= term.imag
        field[j] = value * complex(re[row, 0], -im[row, 0]) * (1 / (re[row, 0] ** 2 + im[row, 0] ** 2))

    for j in range(n - 1, -1, -1):
        row, below, one = _u(LEAD + j), _u(j + 1), _u(1)
        sum_real = sum_imag = 0.0
        for t in range(width):
            term = complex(real[below + t], imag[below + t]) * complex(re[row, one + t], im[row, one + t])
            sum_real += term.real
            sum_imag += term.imag
        field[j] -= complex(sum_real, sum_imag)
        real[j], imag[j] = field[j].real, field[j].imag
