"""Gauss-Newton steps by conjugate gradients, in model space and in data space."""

from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveInt

from modem_core.contracts import Array, Point, SearchState
from modem_core.searches.line_search import penalty
from modem_core.searches.linearised import Cooled, Memory


class GaussNewton(Cooled):
    """Damped Gauss-Newton, with conjugate gradients in model space."""

    name = "gauss-newton"

    rule: Literal["divisor", "newman-alumbaugh"] = Field(
        "divisor",
        description="how λ falls: by trade_off_divisor, or as the largest row sum of JᵀJ over 2^iteration",
    )

    @property
    def fixed(self) -> bool:
        return self.rule == "divisor" and super().fixed

    def next_trade_off(self, jacobian: Any, state: SearchState) -> float:
        if self.rule == "divisor":
            return super().next_trade_off(jacobian, state)
        # Newman & Alumbaugh 1997, eq. 15
        row_sums = jacobian.rmatvec(jacobian.matvec(np.ones(len(state.x))))
        return float(np.abs(row_sums).max()) * 0.5**state.iteration or state.trade_off

    def direction(
        self, jacobian: Any, point: Point, downhill: Array, trade_off: float, memory: Memory
    ) -> tuple[Array, int]:
        """Solve (JᵀJ + λ + μ) δx = −½ ∇Φ. The damping μ grows when the last step had to be cut short."""
        damping, length = float(memory.get("damping", 0.0)), float(memory.get("length", 1.0))
        memory["damping"] = damping = (
            damping / 4 if length == 1 else (trade_off + damping) / length - trade_off
        )

        step, remainder, search = np.zeros_like(downhill), downhill.copy(), downhill.copy()
        residual, enough = point.residual.copy(), self.enough(point)
        size, gain, count = float(downhill @ downhill), 0.0, 0
        while size > 0 and count < self.cg_steps:
            image = jacobian.matvec(search)
            length = size / float(image @ image + (trade_off + damping) * (search @ search))
            step += length * search
            residual += length * image
            count, gain = count + 1, gain + length * size
            # End when a step gains much less than the average one did (Nash & Sofer's test).
            if count * length * size <= self.cg_tolerance * gain or residual @ residual < enough:
                break
            remainder -= length * (jacobian.rmatvec(image) + (trade_off + damping) * search)
            size, earlier = float(remainder @ remainder), size
            search = remainder + size / earlier * search
        return step, count


class Dcg(Cooled):
    """Gauss-Newton, with conjugate gradients in data space."""

    name = "dcg"

    cg_steps: PositiveInt = Field(200, description="the most conjugate-gradient steps in one iteration")

    def direction(
        self, jacobian: Any, point: Point, downhill: Array, trade_off: float, memory: Memory
    ) -> tuple[Array, int]:
        """Solve (JJᵀ + λ) b = J x − r, and aim at Jᵀ b (Kelbert et al. 2014, eq. A.1 and A.2)."""
        b = np.array(memory.get("coefficients", np.zeros(len(point.residual))), float)
        aim = jacobian.rmatvec(b) if b.any() else np.zeros_like(point.x)
        remainder = jacobian.matvec(point.x - aim) - point.residual - trade_off * b
        search, size, count = remainder.copy(), float(remainder @ remainder), 0
        while True:
            # By duality the linearised Φ at Jᵀ b is at most `size` above its minimum.
            residual = remainder + trade_off * b
            gain = penalty(point, trade_off) - float(residual @ residual + trade_off * (aim @ aim))
            solved = size <= max(self.cg_tolerance * gain, 1e-20 * point.misfit)
            if solved or (gain > 0 and residual @ residual < self.enough(point)) or count == self.cg_steps:
                break
            image = jacobian.rmatvec(search)
            length = size / float(image @ image + trade_off * (search @ search))
            b += length * search
            aim += length * image
            remainder -= length * (jacobian.matvec(image) + trade_off * search)
            size, earlier, count = float(remainder @ remainder), size, count + 1
            search = remainder + size / earlier * search
        memory["coefficients"] = b

        direction = aim - point.x
        if gain <= 0 and downhill.any():
            # Unfinished steps in data space need not lead downhill. Take the best mix with the gradient.
            basis = np.column_stack([direction, downhill])
            images = jacobian.matmat(basis)
            curvature = images.T @ images + trade_off * basis.T @ basis
            direction = basis @ np.linalg.lstsq(curvature, basis.T @ downhill)[0]
        return direction, count
