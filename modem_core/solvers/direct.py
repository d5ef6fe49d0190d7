"""Sparse LU factors, which serve the adjoint solves too."""

from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Array, Inverse, Operator, Solution, Solver
from modem_core.errors import SolveError


class Direct(Solver):
    """Sparse LU factorisation: for 2-D problems and small 3-D grids."""

    name = "direct"
    iterative = False

    def prepare(self, operator: Operator) -> Inverse:
        return Factors(operator.matrix())


class Factors:
    """The LU factors of a sparse matrix whose pattern is symmetric, or nearly so.

    `tuning` goes to `splu`.
    """

    def __init__(self, matrix: Any, **tuning: Any) -> None:
        tuning.setdefault("permc_spec", "MMD_AT_PLUS_A")
        try:
            self._lu = scipy.sparse.linalg.splu(
                scipy.sparse.csc_array(matrix, dtype=complex),
                diag_pivot_thresh=0.001,
                options={"SymmetricMode": True},
                **tuning,
            )
        except RuntimeError as error:
            raise SolveError(f"the direct solver failed: {error}") from error

    def solve(
        self, rhs: Array, *, transpose: bool = False, guess: Array | None = None, slack: float = 1.0
    ) -> Solution:
        return Solution(np.ascontiguousarray(self._lu.solve(rhs.T, "T" if transpose else "N").T))
