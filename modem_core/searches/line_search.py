"""Steps along a direction that lower Φ = ‖r‖² + λ‖x‖², found from its values alone."""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass

import numpy as np

from modem_core.contracts import Array, Objective, Point
from modem_core.errors import SolveError

_SUFFICIENT = 1e-4
"""Armijo's constant."""
_MAX_TRIALS = 8

log = logging.getLogger(__name__)


def penalty(point: Point, trade_off: float) -> float:
    """Φ"""
    return point.misfit + trade_off * float(point.x @ point.x)


@dataclass(frozen=True)
class Trial:
    length: float
    value: float
    point: Point | None
    """None if the forward problem could not be solved there."""


class Line:
    """Φ along `direction` from `origin`. `slope` is dΦ/d(length) there, and must be negative."""

    def __init__(
        self,
        objective: Objective,
        origin: Point,
        direction: Array,
        slope: float,
        trade_off: float,
        slack: float,
    ) -> None:
        self.objective, self.origin, self.direction = objective, origin, direction
        self.slope, self.trade_off, self.slack = slope, trade_off, slack
        self.value = penalty(origin, trade_off)
        self._failure: SolveError | None = None

    def at(self, length: float) -> Trial:
        try:
            with np.errstate(over="ignore"):
                point = self.objective.at(self.origin.x + length * self.direction, self.slack)
        except SolveError as error:
            # A wild trial model is the search's fault, not the user's.
            log.warning("a trial step is shortened, because its solve failed: %s", error)
            self._failure = error
            return Trial(length, math.inf, None)
        return Trial(length, penalty(point, self.trade_off), point)

    def accepts(self, trial: Trial) -> bool:
        return trial.value <= self.value + _SUFFICIENT * trial.length * self.slope

    def parabola(self, trial: Trial) -> float:
        """Where the parabola through the origin and `trial` is lowest; infinite if it has no minimum."""
        bend = (trial.value - self.value - self.slope * trial.length) / trial.length**2
        return -self.slope / (2 * bend) if bend > 0 else math.inf

    def cubic(self, trial: Trial, earlier: Trial) -> float:
        """Likewise for the cubic through two trials (Nocedal & Wright 2006, §3.5)."""
        near, far = (
            (each.value - self.value - self.slope * each.length) / each.length**2 for each in (trial, earlier)
        )
        a = (far - near) / (earlier.length - trial.length)
        b = near - a * trial.length
        discriminant = b * b - 3 * a * self.slope
        if not (math.isfinite(discriminant) and discriminant >= 0 and b + math.sqrt(discriminant) > 0):
            return self.parabola(trial)
        return -self.slope / (b + math.sqrt(discriminant))

    def backtrack(self, trial: Trial, earlier: Trial | None = None) -> Trial | None:
        """Shorten the step until Φ falls enough. None if it never does."""
        for _ in range(_MAX_TRIALS):
            if self.accepts(trial):
                return trial
            distinct = earlier is not None and earlier.length != trial.length
            length = self.cubic(trial, earlier) if earlier and distinct else self.parabola(trial)
            trial, earlier = self.at(min(max(length, 0.1 * trial.length), 0.6 * trial.length)), trial
        if trial.point is None and self._failure:
            raise self._failure
        return trial if self.accepts(trial) else None
