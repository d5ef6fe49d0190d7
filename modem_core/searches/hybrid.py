"""The hybrid of conjugate gradients and Occam's inversion (Egbert 2006, §4).

A product with Jᵀ yields one sensitivity for each transmitter, which conjugate gradients only sum. Here they
are kept: K steps give K combinations of each transmitter's data, and Occam's scheme fits these.
"""

import math

import numpy as np
from pydantic import Field, PositiveInt

from modem_core.contracts import Array, Objective, Point
from modem_core.searches.linearised import Memory
from modem_core.searches.occam import TwoPhases
from modem_core.searches.subspace import Family, Request, orthonormal


class Hybrid(TwoPhases):
    """Occam's inversion from a few sensitivities per transmitter, found by conjugate gradients."""

    name = "hybrid"

    steps: PositiveInt = Field(
        5, description="K, the steps for each transmitter; each takes two solves per source"
    )
    max_steps: PositiveInt = Field(40, description="K grows up to this when an iteration makes poor progress")

    def refine(self, objective: Objective, memory: Memory) -> bool:
        steps = int(memory.get("steps", self.steps))
        if steps >= min(self.max_steps, max(map(len, objective.parts))):
            return False
        memory["steps"] = min(self.max_steps, math.ceil(1.5 * steps))
        return True

    def family(self, objective: Objective, point: Point, request: Request, memory: Memory) -> Family:
        parts, slack = objective.parts, self.jacobian_slack
        steps = min(int(memory.get("steps", self.steps)), max(map(len, parts)))
        data = (point.push(request.release * point.x, slack) if point.x.any() else 0) - point.residual

        # All transmitters' loops advance together, so each step is one sweep that keeps all workers busy.
        contrasts = np.zeros((steps, objective.n_data))
        sensitivities = np.zeros((steps, len(parts), objective.n_parameters))
        following = data
        for k in range(steps):
            for entries in parts:
                contrasts[k, entries] = orthonormal(following[entries], contrasts[:k, entries])[0]
            sensitivities[k] = point.pull_parts(contrasts[k], slack)
            if k + 1 < steps:
                following = point.push_parts(sensitivities[k], slack)
        return _reduced(objective, point, data, contrasts, sensitivities)


def _reduced(
    objective: Objective, point: Point, data: Array, contrasts: Array, sensitivities: Array
) -> Family:
    """Fit only the contrasts of the data (eq. 29). The misfit of all others is taken to stay as it is."""

    def reduce(vector: Array) -> Array:
        return np.transpose([contrasts[:, entries] @ vector[entries] for entries in objective.parts]).ravel()

    rows = sensitivities.reshape(-1, objective.n_parameters)
    squares, vectors = np.linalg.eigh(rows @ rows.T)
    rest = point.misfit - float(np.sum(reduce(point.residual) ** 2))
    return Family(rows, vectors.T, np.maximum(squares, 0), reduce(data) @ vectors, max(rest, 0.0))
