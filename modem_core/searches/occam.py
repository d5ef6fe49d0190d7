"""Occam's inversion in data space (Egbert 2006, §2): the trade-off itself controls the step.

Phase I picks the λ whose model fits best. Once the target is met, phase II picks the largest λ that meets it,
which leads to the smallest model norm at that misfit.

Undamped, these jumps can swing about the solution for ever. So where the linearisation proves poor, the next
model is drawn not to 0 but to (1 − ρ) x, with the weight λ/ρ. This adds Levenberg's term (1/ρ − 1) λ ‖x′ − x‖²,
which leaves the solution where it is. The release ρ is 1 at first.
"""

from __future__ import annotations

import logging
import math
from abc import abstractmethod
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field, PositiveInt

from modem_core.contracts import Array, Objective, Point, SearchState
from modem_core.errors import SolveError
from modem_core.searches.linearised import JacobianOptions, Linearised, Memory, watched
from modem_core.searches.subspace import Family, Request, krylov_family

_REACH = 3.0
"""No iteration aims to lower the RMS by more than this factor, which no linearisation would bear."""
_STRIDE = 3.0
"""The ratio of neighbouring trial values of λ."""
_BAND = 0.005
"""An RMS within this share below the target is on target."""
_MIN_RELEASE = 1 / 8
_MAX_TRIALS = 6

log = logging.getLogger(__name__)


class TwoPhases(Linearised):
    """Occam's choice of λ, for any way of solving the linearised problem."""

    phase_two: bool = Field(
        True, description="having met the target, go on to the smallest model that meets it"
    )
    norm_tolerance: float = Field(
        0.02, gt=0, lt=1, description="phase II ends when ‖x‖² falls by less than this share"
    )

    @abstractmethod
    def family(self, objective: Objective, point: Point, request: Request, memory: Memory) -> Family:
        """Solve the linearised problem."""

    def refine(self, objective: Objective, memory: Memory) -> bool:
        """After poor progress: make later families more exact. False if that cannot be done."""
        return False

    def verdict(self, state: SearchState) -> str:
        fits = state.rms <= self.target_rms
        if fits and self.phase_two and state.x.any():
            if state.stop:
                return f"reached the target RMS of {self.target_rms:g}; {state.stop}"
            if state.iteration < self.max_iterations:
                return ""
        return super().verdict(state)

    def step(self, objective: Objective, state: SearchState) -> SearchState:
        point, memory = objective.at(state.x, self.slack), dict(state.memory)
        aim = max((1 - _BAND / 2) * self.target_rms, point.rms / _REACH)
        release = float(memory.get("release", 1.0))
        goal = aim**2 * (point.misfit / point.rms**2 if point.rms else objective.n_data)
        request = Request(release, goal, state.trade_off / release / 10)
        family = self.family(objective, point, request, memory)

        trials = _Trials(objective, point, family, (1 - release) * point.x, self.target_rms, self.slack)
        first = trials.at(family.trade_off(request.goal, request.lowest))
        surprise = first.misfit / max(family.misfit(first.trade_off), 1e-12 * point.misfit)
        # A long step that went as foreseen is good enough.
        if not (aim > self.target_rms and first.misfit < 1.5 * request.goal):
            trials.lower_misfit(first, trusted=surprise < 1.2)
        found = trials.smoothest() if trials.fitting() else trials.shortened()

        moved = replace(state, iteration=state.iteration + 1, memory=memory)
        if found:
            moved = replace(moved, x=found.x, rms=found.rms, trade_off=release * found.trade_off)

        if point.rms <= self.target_rms:
            fall = 1 - float(moved.x @ moved.x) / float(point.x @ point.x)
            slow, astray = fall < self.norm_tolerance, surprise > 1.03
            # A small fall is the end, but a step that went astray gets one more try with more damping.
            stop = "the model norm no longer falls" if slow and (not astray or memory.get("retried")) else ""
            memory["release"] = release / 2 if slow else min(release * (1 if astray else 1.5), 1.0)
            memory["retried"] = float(slow)
            if slow and astray:
                self.refine(objective, memory)
            if fall > 0:
                return replace(moved, stop=stop)
            return replace(state, iteration=state.iteration + (not stop), memory=memory, stop=stop)

        poor = moved.rms > max(self.target_rms, math.sqrt(point.rms * aim))
        refined = poor and self.refine(objective, memory)
        if surprise > 1.5 or not found:
            memory["release"] = max(release / 2, _MIN_RELEASE)
        elif surprise < 1.05:
            memory["release"] = min(2 * release, 1.0)
        if found:
            return watched(moved)
        return (
            moved
            if refined or release > _MIN_RELEASE
            else replace(state, stop="stalled: no trade-off lowers the misfit")
        )


class Occam(TwoPhases, JacobianOptions):
    """Occam's inversion in data space: the smallest model that meets the target."""

    name = "occam"

    cg_steps: PositiveInt = Field(400, description="the most Lanczos steps on JJᵀ in one iteration")
    cg_tolerance: float = Field(0.03, gt=0, lt=1, description="relative error of the model at which they end")

    def family(self, objective: Objective, point: Point, request: Request, memory: Memory) -> Family:
        # Each step takes two products, and the steps grow in number as λ falls.
        jacobian = self.linearise(point, 3 * int(memory.get("cg_steps", 8)), self.jacobian_slack)
        data = request.release * jacobian.matvec(point.x) - point.residual
        family = krylov_family(jacobian, data, request, self.cg_tolerance, self.cg_steps)
        memory["cg_steps"] = len(family.basis)
        return family


@dataclass(frozen=True)
class _Trial:
    trade_off: float
    x: Array
    misfit: float
    rms: float


class _Trials:
    """The true misfits of some members of a family. Each costs one forward sweep."""

    def __init__(
        self, objective: Objective, origin: Point, family: Family, anchor: Array, target: float, slack: float
    ) -> None:
        self.objective, self.origin, self.family = objective, origin, family
        self.anchor, self.target, self.slack = anchor, target, slack
        self.made: list[_Trial] = []

    def at(self, trade_off: float) -> _Trial:
        self.made.append(self._solve(trade_off, self.anchor + self.family.x(trade_off)))
        return self.made[-1]

    def fitting(self) -> list[_Trial]:
        return [trial for trial in self.made if trial.rms <= self.target]

    def lower_misfit(self, first: _Trial, *, trusted: bool) -> None:
        """Walk along λ for as long as the misfit falls, or until the target is met."""
        for downwards in (trusted, not trusted):
            best = first
            for _ in range(_MAX_TRIALS):
                if self.fitting():
                    return
                trial = self.at(self._retarget(best) if downwards else _STRIDE * best.trade_off)
                if trial.misfit > 0.99 * best.misfit:
                    break
                best = trial
            if best is not first:
                return

    def smoothest(self) -> _Trial:
        """The trial with the largest λ that meets the target."""
        for remaining in range(_MAX_TRIALS, -1, -1):
            below = max(self.fitting(), key=lambda trial: trial.trade_off)
            if below.rms >= (1 - _BAND) * self.target or not remaining:
                break
            higher = [trial for trial in self.made if trial.trade_off > below.trade_off]
            if higher:
                above = min(higher, key=lambda trial: trial.trade_off)
                share = ((1 - _BAND / 2) * self.target - below.rms) / (above.rms - below.rms)
                self.at(below.trade_off * (above.trade_off / below.trade_off) ** min(max(share, 0.1), 0.9))
            else:
                self.at(self._retarget(below))
        return below

    def shortened(self) -> _Trial | None:
        """The best trial, or a part of the step to it, that beats the origin or meets the target."""
        origin, trial = self.origin, min(self.made, key=lambda trial: trial.misfit)
        for remaining in range(3, -1, -1):
            if trial.rms <= self.target or (origin.rms > self.target and trial.misfit < origin.misfit):
                return trial
            if remaining:
                trial = self._solve(trial.trade_off, (origin.x + trial.x) / 2)
        return None

    def _retarget(self, trial: _Trial) -> float:
        """The λ that would hit the target if the linearisation's error stayed as it is at `trial`."""
        if not math.isfinite(trial.misfit):
            return trial.trade_off / _STRIDE
        change = (
            trial.misfit * (((1 - _BAND / 2) * self.target / trial.rms) ** 2 - 1) if trial.rms else math.inf
        )
        return self.family.trade_off(self.family.misfit(trial.trade_off) + change, trial.trade_off / _STRIDE)

    def _solve(self, trade_off: float, x: Array) -> _Trial:
        try:
            with np.errstate(over="ignore"):
                point = self.objective.at(x, self.slack)
        except SolveError as error:
            log.warning("a trial model is given up, because its solve failed: %s", error)
            return _Trial(trade_off, x, math.inf, math.inf)
        log.debug("trial with trade-off %.4g: RMS %.4f", trade_off, point.rms)
        return _Trial(trade_off, x, point.misfit, point.rms)
