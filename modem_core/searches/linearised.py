"""What the searches share that solve a linearised problem at each iteration."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import Any

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from modem_core.contracts import Array, Objective, Point, Search, SearchState
from modem_core.contracts.component import Options
from modem_core.contracts.search import JacobianForm
from modem_core.searches.line_search import Line, penalty

Memory = dict[str, Any]

_PATIENCE = 4
"""Iterations in which the RMS may fail to fall by half a per cent."""


class JacobianOptions(Options):
    jacobian: JacobianForm = Field(
        "auto", description="how J is held; by default the form with the fewest solves that fits the budget"
    )
    memory_gb: PositiveFloat | None = Field(
        None, description="budget for J over all workers, in GB; by default a quarter of the machine's memory"
    )

    def linearise(self, point: Point, products: int | None, slack: float) -> Any:
        budget = self.memory_gb and 1e9 * self.memory_gb
        return point.jacobian(slack, products=products, form=self.jacobian, memory=budget)


class Linearised(Search):
    """A search that takes few, long steps."""

    slack: float = Field(
        40.0,
        ge=1,
        description="forward solves may be this many times less exact than the solver's tolerance, "
        "and those for J up to a hundred times less again",
    )

    @property
    def jacobian_slack(self) -> float:
        """J only shapes a step, which the forward solves then judge."""
        return self.slack * min(self.slack, 10) ** 2

    def start(self, objective: Objective, x: Array) -> SearchState:
        point = objective.at(x, self.slack)
        record = {"best_rms": point.rms, "best_iteration": 0}
        return SearchState(x, point.rms, self.first_trade_off(point), memory=record)

    def first_trade_off(self, point: Point) -> float:
        # ‖Jᵀr‖²/‖r‖² is a lower bound on the misfit's curvature along the gradient.
        gradient = point.gradient(self.jacobian_slack)
        return 0.1 * float(gradient @ gradient) / point.misfit if gradient.any() else 1.0


def watched(state: SearchState) -> SearchState:
    """Note the state's RMS, and stop if it has ceased to fall."""
    if state.rms < 0.995 * state.memory["best_rms"]:
        return replace(
            state, memory={**state.memory, "best_rms": state.rms, "best_iteration": state.iteration}
        )
    if state.iteration - state.memory["best_iteration"] >= _PATIENCE and not state.stop:
        return replace(state, stop=f"stalled: the RMS has not fallen in {_PATIENCE} iterations")
    return state


class Cooled(Linearised, JacobianOptions):
    """Conjugate gradients on the linearised problem, a line search, and then a lower trade-off."""

    trade_off: PositiveFloat | None = Field(
        None, description="the first λ in ‖r‖² + λ‖x‖²; by default it is taken from the first gradient"
    )
    trade_off_divisor: float = Field(
        4.0, ge=1, description="λ is lowered by this factor after each full step; 1 holds it fixed"
    )
    min_trade_off: NonNegativeFloat = Field(0.0, description="stop when λ would fall below this")
    cg_steps: PositiveInt = Field(60, description="the most conjugate-gradient steps in one iteration")
    cg_tolerance: float = Field(0.1, gt=0, lt=1, description="relative error at which they end")

    @abstractmethod
    def direction(
        self, jacobian: Any, point: Point, downhill: Array, trade_off: float, memory: Memory
    ) -> tuple[Array, int]:
        """Return the step and the count of CG steps, and update `memory`. `downhill` is −½ ∇Φ."""

    def first_trade_off(self, point: Point) -> float:
        return self.trade_off or super().first_trade_off(point)

    def next_trade_off(self, jacobian: Any, state: SearchState) -> float:
        # A step that had to be cut short has not yet used what the present λ allows.
        return state.trade_off / (self.trade_off_divisor if state.memory.get("length", 0) >= 0.5 else 1)

    def enough(self, point: Point) -> float:
        """The linearised misfit at which CG may end, since it is a little below the target."""
        return point.misfit * (0.96 * self.target_rms / point.rms) ** 2

    @property
    def fixed(self) -> bool:
        """Whether λ never changes."""
        return self.trade_off_divisor == 1

    def step(self, objective: Objective, state: SearchState) -> SearchState:
        point, memory = objective.at(state.x, self.slack), dict(state.memory)
        jacobian = self.linearise(point, 2 + 3 * int(memory.get("cg_steps", 2)), self.jacobian_slack)
        trade_off = self.next_trade_off(jacobian, state)
        if trade_off < self.min_trade_off:
            return replace(state, stop=f"the trade-off would fall below its limit of {self.min_trade_off:g}")

        downhill = -(jacobian.rmatvec(point.residual) + trade_off * point.x)
        direction, memory["cg_steps"] = self.direction(jacobian, point, downhill, trade_off, memory)
        del jacobian

        slope, value = -2 * float(downhill @ direction), penalty(point, trade_off)
        line = Line(objective, point, direction, slope, trade_off, self.slack)
        trial = line.backtrack(line.at(1.0)) if slope < -1e-13 * value else None
        if trial and trial.point:
            found, memory["length"] = trial.point, trial.length
        elif self.fixed:
            return replace(state, stop="converged: no step lowers the objective any further")
        else:
            found, memory["length"] = point, 1.0
        state = SearchState(found.x, found.rms, trade_off, state.iteration + 1, memory)
        return state if self.fixed else watched(state)
