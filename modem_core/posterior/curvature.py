"""The misfit's Hessian at the solution, split where the error bars are wanted: at y = ln σ.

With B = ∂y/∂x the Hessian in x is Bᵀ H_y B, plus, if it is exact, the bending of the map from x to y.
Properties other than conductivity and permittivity are their own y.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from modem_core.contracts import Array, Model
from modem_core.engine.whitened import Whitened, rows
from modem_core.maps import Chain, Map, Pointwise, Select, Stack

_BLOCK = 16
"""Vectors per sweep: each needs its own copy of the fields of a task."""


def _on_positive(model: Model, function: Any) -> Map:
    return Stack(
        *(
            Chain(
                Select(model.part(name)),
                *[Pointwise(function)] * name.startswith(("conductivity", "permittivity")),
            )
            for name in model.properties
        )
    )


class Curvature:
    """Products with H at `x`. `products` is about how many will be asked for, and `memory` is in bytes."""

    def __init__(
        self,
        problem: Whitened,
        x: Array,
        *,
        exact: bool,
        slack: float,
        products: int,
        memory: float | None = None,
    ) -> None:
        prior = problem.simulation.prior
        self.exact, self.slack, self.size = exact, slack, len(x)
        self.to_logs = Chain(problem.to_properties, _on_positive(prior, np.log))
        self.logs = self.to_logs.linearise(x)
        """y, with B as `push`."""
        self.point = problem.with_unknowns(_on_positive(prior, np.exp), prior.size).at(self.logs.value)
        self._log_gradient = self.point.gradient()
        self.gradient = self.logs.pull(self._log_gradient)
        """Jᵀ r, in x."""
        self._jacobian = None if exact else self.point.jacobian(slack, products=2 * products, memory=memory)

    def products(self, block: Array) -> tuple[Array, Array]:
        """Return H v and H_y B v for each row v."""
        moved = rows(self.logs.push, block)
        if self._jacobian is not None and getattr(self._jacobian, "form", "") == "dense":
            duals = self._in_logs(moved)
        else:
            duals = np.vstack([self._in_logs(moved[at : at + _BLOCK]) for at in range(0, len(moved), _BLOCK)])
        result, bend = rows(self.logs.pull, duals), self.logs.curvature
        if self.exact and bend:
            result += rows(lambda row: bend(self._log_gradient, row), block)
        return result, duals

    def _in_logs(self, block: Array) -> Array:
        if self._jacobian is None:
            return self.point.hessian(block, self.slack)
        return self._jacobian.rmatmat(self._jacobian.matmat(block.T)).T
