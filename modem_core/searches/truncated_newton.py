"""Line-search Newton-CG (Nocedal & Wright 2006, algorithm 7.1) on the exact Hessian."""

import numpy as np
from pydantic import Field, PositiveInt

from modem_core.contracts import Array, Objective, Point
from modem_core.searches.descent import Descent, Memory


class TruncatedNewton(Descent):
    """Newton's method with the exact Hessian, each step by a few conjugate gradients."""

    name = "truncated-newton"

    inner_iterations: PositiveInt = Field(20, description="the most Hessian products per step")
    inner_tolerance: float = Field(
        0.1, gt=0, lt=1, description="a step is found when it would leave this share of the gradient"
    )

    def advance(self, objective: Objective, point: Point, trade_off: float, memory: Memory) -> Point | None:
        downhill = self.downhill(point, trade_off)
        step = self._newton_step(point, trade_off, downhill)
        line = self.line(objective, point, trade_off, step if step.any() else downhill)
        if line is None:
            return None
        # Where the curvature is all but zero a Newton step is absurdly long.
        length = min(1.0, 20 / np.abs(step).max()) if step.any() else self.first_length(line)
        trial = line.backtrack(line.at(length))
        return trial.point if trial else None

    def _newton_step(self, point: Point, trade_off: float, downhill: Array) -> Array:
        """Solve (H + λ I) step = downhill, stopping at the first direction of negative curvature."""
        step, residual, direction = np.zeros(len(downhill)), downhill, downhill
        for _ in range(self.inner_iterations):
            size = residual @ residual
            if size <= self.inner_tolerance**2 * (downhill @ downhill):
                break
            image = point.hessian(direction, self.adjoint_slack) + trade_off * direction
            curvature = direction @ image
            if curvature <= 0:
                break
            step, residual = step + size / curvature * direction, residual - size / curvature * image
            direction = residual + (residual @ residual) / size * direction
        return step
