"""The `[misfit]` table: how residuals and surveys are weighed against each other."""

from typing import Literal

import numpy as np
from pydantic import Field

from modem_core.contracts import Array, Options
from modem_core.engine.simulation import Simulation
from modem_core.engine.whitened import Whitened
from modem_core.maps import Map


class Misfit(Options):
    balance: Literal["none", "count", "gradient"] = Field(
        "none",
        description="give each survey an equal say, by its number of data or by its gradient at the prior",
    )

    def objective(self, simulation: Simulation, to_properties: Map, n_parameters: int) -> Whitened:
        plain = Whitened(simulation, to_properties, n_parameters, None, np.ones(len(simulation.datasets)))
        counts = np.array([len(dataset.survey) for dataset in simulation.datasets])
        weights = np.array([dataset.weight for dataset in simulation.datasets])
        if self.balance != "none" and len(counts) > 1:
            shares = 1 / (counts if self.balance == "count" else _gradient_norms(plain))
            weights = weights * shares * counts.sum() / (shares @ counts)
        return Whitened(simulation, to_properties, n_parameters, plain.loss, weights.tolist())


def _gradient_norms(problem: Whitened) -> Array:
    point = problem.at(np.zeros(problem.n_parameters))
    parts = point.pull_parts(point.residual)
    starts = problem.simulation.responses.data_starts
    owners = np.searchsorted(starts, [entries[0] for entries in problem.parts], side="right") - 1
    norms = np.array([np.linalg.norm(parts[owners == index].sum(axis=0)) for index in range(len(starts) - 1)])
    return norms if norms.all() else np.ones(len(norms))
