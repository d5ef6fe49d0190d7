"""Iterations on reduced grids, kept true to the whole grid by a correction that is renewed now and then.

The data are d_reduced(m) + d_whole(m₀) − d_reduced(m₀). Between renewals that is one smooth function, with exact
derivatives. Each renewal measures how far it had drifted from the whole grid's data, and that sets the next.
"""

from __future__ import annotations

import logging
from typing import Any

import numpy as np

from modem_core.contracts import Array
from modem_core.engine.reduced import Reduced, reduce
from modem_core.engine.whitened import Whitened
from modem_core.errors import InputError

_DRIFT = 0.2
"""The RMS drift that is aimed at, in errors, as a share of the RMS misfit. It adds 2 % to that."""
_FIRST, _LONGEST = 4, 25
"""Iterations between renewals."""

log = logging.getLogger(__name__)


class Correction:
    """`memory` is all that a resumed run needs. It is empty while the whole grids are in use."""

    def __init__(self, problem: Whitened, slack: float) -> None:
        self._problem, self._slack, self._whole = problem, slack, problem.simulation.datasets
        self.memory: dict[str, Any] = {}

    def begin(self, x: Array, iteration: int, memory: dict[str, Any]) -> None:
        """Take up the grids of a stored state, or else make the first."""
        if "anchor" in memory and self._switch(self._reduced(memory["anchor"], int(memory["fineness"]))):
            self.memory, self._problem.correction = memory, memory["correction"]
            self._problem.revision = int(memory["revision"])
        elif not memory and self._reduced(x, 0):
            self._anchor(x, self._whole_data(x), iteration, 0, _FIRST)
        else:
            self.memory = {"fineness": memory["fineness"]} if "fineness" in memory else {}

    def due(self, iteration: int) -> bool:
        return "anchor" in self.memory and iteration >= self.memory["iteration"] + self.memory["interval"]

    def stale(self, x: Array) -> bool:
        return "anchor" in self.memory and not np.array_equal(x, self.memory["anchor"])

    def renew(self, x: Array, iteration: int) -> None:
        """Solve the whole grids at x, and fit new reduced ones to it."""
        problem, memory = self._problem, self.memory
        point = problem.latest(x)
        assumed, allowed = point.data, _DRIFT * max(point.rms, 1.0)
        del point
        problem.switch(self._whole)
        data = self._whole_data(x)
        parts = zip(self._whole, *map(problem.simulation.by_survey, (data, assumed)), strict=True)
        drifts = np.concatenate([each.survey.with_values(old).residuals(new) for each, new, old in parts])
        drift = float(np.sqrt(np.mean((drifts / problem.errors) ** 2)))
        # The drift grows about in step with the iterations, and more slowly as the model settles.
        elapsed = max(iteration - memory["iteration"], 1)
        affordable = elapsed * allowed / max(drift, 1e-9)
        # The first steps change the model wholesale, and no grid would keep up with them.
        fineness = int(memory["fineness"]) + (affordable < _FIRST and memory["iteration"] > 0)
        interval = int(np.clip(affordable, _FIRST, min(3 * max(elapsed, memory["interval"]), _LONGEST)))
        log.debug(
            "drift %.3f errors in %d iterations; fineness %d for %d more", drift, elapsed, fineness, interval
        )
        self._anchor(x, data, iteration, fineness, interval)

    def _whole_data(self, x: Array) -> Array:
        problem = self._problem
        return problem.simulation.solve(
            problem.to_properties.linearise(x).value, self._slack, keep=False
        ).data

    def _anchor(self, x: Array, data: Array, iteration: int, fineness: int, interval: int) -> None:
        problem = self._problem
        problem.revision += 1
        self.memory = {"fineness": fineness}
        if self._switch(self._reduced(x, fineness)):
            problem.correct(problem.at(x, self._slack), data)
            self.memory |= {"anchor": x, "correction": problem.correction, "revision": problem.revision}
            self.memory |= {"iteration": iteration, "interval": interval}

    def _reduced(self, x: Array, fineness: int) -> list[Any]:
        problem = self._problem
        model = problem.simulation.prior.with_vector(problem.to_properties.linearise(x).value)
        datasets = [reduce(each, model, fineness) for each in self._whole]
        return datasets if any(isinstance(each, Reduced) for each in datasets) else []

    def _switch(self, datasets: list[Any]) -> bool:
        if not datasets:
            return False
        try:
            self._problem.switch(datasets)
        except InputError as error:  # The input suits the whole grid, so the fault is the reduced one's.
            log.warning("the whole grid is used for every solve, as a reduced one would not do: %s", error)
            self._problem.switch(self._whole)
            return False
        return True
