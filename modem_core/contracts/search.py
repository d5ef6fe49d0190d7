"""Search algorithms, and the whitened problem that is all they see (Egbert & Kelbert 2012, eq. 2):

    minimise  Φ(x) = ‖r(x)‖² + λ ‖x‖²

r is predicted minus observed data over the errors, m = m_prior + C^½ x, and λ is the trade-off.
Products take one vector or a block of them, one per row.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from pydantic import Field

from modem_core.contracts.component import Component
from modem_core.jet import Array

JacobianForm = Literal["auto", "dense", "stored", "matrix-free"]


class Point(Protocol):
    """The problem at one x. J is ∂r/∂x. `slack` loosens the tolerance of iterative solvers by that factor."""

    @property
    def x(self) -> Array: ...

    @property
    def residual(self) -> Array: ...

    @property
    def misfit(self) -> float:
        """‖r‖²"""

    @property
    def rms(self) -> float:
        """The RMS misfit that is reported and compared with the target. Survey weights play no part in it."""

    def gradient(self, slack: float = 1.0) -> Array:
        """Jᵀ r, half the gradient of the misfit. Computed once, with one solve per source."""

    def push(self, v: Array, slack: float = 1.0) -> Array:
        """J v, with one solve per source."""

    def pull(self, w: Array, slack: float = 1.0) -> Array:
        """Jᵀ w, with one solve per source."""

    def push_parts(self, v: Array, slack: float = 1.0) -> Array:
        """The data vector whose part j is J_j v[j], for the cost of one J v."""

    def pull_parts(self, w: Array, slack: float = 1.0) -> Array:
        """The rows J_jᵀ w_j, whose sum is Jᵀ w, for the cost of that sum."""

    def hessian(self, v: Array, slack: float = 1.0, *, exact: bool = True) -> Array:
        """H v for H = ½ ∇²‖r‖², or only for its Gauss-Newton part Jᵀ J. Two solves per source."""

    def jacobian(
        self,
        slack: float = 1.0,
        *,
        products: int | None = None,
        form: JacobianForm = "auto",
        memory: float | None = None,
    ) -> Any:
        """J as a SciPy `LinearOperator`, in the cheapest form for that many `products` within `memory` bytes."""


class Objective(Protocol):
    """The whitened problem."""

    @property
    def n_data(self) -> int: ...

    @property
    def n_parameters(self) -> int: ...

    @property
    def parts(self) -> Sequence[Array]:
        """The indices of the data of each group of transmitters that share an operator, or a sum of them."""

    def at(self, x: Array, slack: float = 1.0) -> Point:
        """Solve the forward problem, unless x is the latest point. Products at earlier points solve again."""


@dataclass(frozen=True)
class SearchState:
    """Everything that a search needs to go on. It is stored after each iteration."""

    x: Array
    rms: float
    trade_off: float
    iteration: int = 0
    memory: Mapping[str, Array | float] = field(default_factory=dict)
    """The search's own numbers, such as earlier gradients."""
    stop: str = ""
    """Why the search has ended; empty while it goes on."""


class Search(Component):
    """Advances one iteration at a time, and keeps nothing between calls but the state that it returns."""

    target_rms: float = Field(1.05, ge=0, description="stop at this RMS misfit")
    max_iterations: int = Field(200, ge=0, description="stop after this many iterations")

    @abstractmethod
    def start(self, objective: Objective, x: Array) -> SearchState:
        """Return the state at iteration 0."""

    @abstractmethod
    def step(self, objective: Objective, state: SearchState) -> SearchState:
        """Return the state one iteration later, or the same iteration with `stop` set if there is no way on."""

    def verdict(self, state: SearchState) -> str:
        """The stopping rule that `state` meets, or an empty string."""
        if state.rms <= self.target_rms:
            return f"reached the target RMS of {self.target_rms:g}"
        if state.stop:
            return state.stop
        if state.iteration >= self.max_iterations:
            return f"reached the limit of {self.max_iterations} iterations"
        return ""
