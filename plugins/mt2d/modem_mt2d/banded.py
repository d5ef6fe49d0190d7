"""A direct solver that knows the layout of the 2-D equations."""

from __future__ import annotations

import numpy as np

from modem_core.contracts import Array, Inverse, Operator, Solution, Solver
from modem_core.errors import InputError
from modem_mt2d.equations import Equations


class Banded(Solver):
    """Symmetric band factors for 2-D MT, which serve the adjoint solves too."""

    name = "banded"
    iterative = False

    def prepare(self, operator: Operator) -> Inverse:
        equations = operator.system.structure
        if not isinstance(equations, Equations):
            raise InputError("the solver 'banded' serves only the method mt2d; 'direct' serves any")
        return _Factors(equations, *equations.diagonals(operator.system.couplings, operator.coefficients))


class _Factors:
    """S is block triangular, with a symmetric block for each lattice."""

    def __init__(self, equations: Equations, own: Array, down: Array, east: Array) -> None:
        from modem_mt2d import kernels

        self._equations, self._substitute = equations, kernels.substitute
        self._bands = {}
        for lattice in equations.lattices:
            width, part = lattice.shape[1] if lattice.joined else 1, lattice.part
            re, im = band = np.empty((2, kernels.LEAD + lattice.nodes.size, width + 1 + kernels.TAIL))
            band[:, : kernels.LEAD] = 0
            kernels.factorise(own[part], down[part], east[part], width, re, im)
            self._bands[lattice] = re, im, width

    def solve(self, rhs: Array, *, transpose: bool, guess: Array | None, slack: float) -> Solution:
        lattices, ties = self._equations.lattices, self._equations.ties
        for field in rhs:
            for lattice in reversed(lattices) if transpose else lattices:
                nodes, rows = ties.get(lattice, (None, None))
                if rows is not None and not transpose:
                    field[nodes] -= rows @ field
                self._substitute(*self._bands[lattice], field[lattice.part])
                if rows is not None and transpose:
                    field -= rows.T @ field[nodes]
        return Solution(rhs)
