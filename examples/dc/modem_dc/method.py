"""−div σ grad φ = the injected current, by finite volumes with φ at the nodes of the model's grid."""

from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import scipy

from modem_core import InputError
from modem_core.contracts import (
    Coupling,
    DataFunctional,
    Method,
    Model,
    Reading,
    Receiver,
    Survey,
    System,
    Transmitter,
)
from modem_core.grids import TensorGrid
from modem_core.numerics.staggered import EdgeAverage, Padding, linear_weights

Place = tuple[float, float, float]


@dataclass(frozen=True)
class CurrentPair(Transmitter):
    """One ampere goes in at `a` and out at `b`. The period, of the switching, plays no part."""

    a: Place
    b: Place


@dataclass(frozen=True)
class PotentialPair(Receiver):
    """The voltage from the receiver's own place to `n`."""

    n: Place = (0.0, 0.0, 0.0)


class Resistance(DataFunctional):
    """Voltage over current, in Ω."""

    name = "Transfer_Resistance"
    methods = ("dc",)
    components = ("R",)
    is_complex = False

    def evaluate(self, fields: dict[str, Any]) -> list[Any]:
        return [fields["voltage"].real]


class Dc(Method):
    """DC resistivity with four electrodes."""

    name = "dc"
    transmitter_type = CurrentPair
    receiver_type = PotentialPair
    properties = ("conductivity", "conductivity_y", "conductivity_z")
    default_data_format = "electrodes"

    def discretise(self, prior: Model, survey: Survey) -> list[System]:
        grid = prior.grid
        if not isinstance(grid, TensorGrid):
            raise InputError("dc needs a rectangular grid")
        # The walls and the floor are earthed, so their nodes are no unknowns. No current crosses the top.
        kept = [slice(1, -1), slice(1, -1), slice(0, -1)]
        nodes = [np.eye(n + 1)[:, part] for n, part in zip(grid.shape, kept, strict=True)]
        gradient = scipy.sparse.vstack(
            [
                _kron([np.diff(each, axis=0) if other == axis else each for other, each in enumerate(nodes)])
                for axis in range(3)
            ],
            format="csr",
        )

        def electrode(place: Place) -> Any:
            """The row that interpolates φ to a place."""
            if not all(along[0] <= at <= along[-1] for along, at in zip(grid.nodes, place, strict=True)):
                raise InputError(f"the electrode at {place} lies outside the grid", survey.path)
            stencils = [linear_weights(along, at) for along, at in zip(grid.nodes, place, strict=True)]
            return _kron(
                [
                    (weights @ each[index])[None]
                    for (index, weights), each in zip(stencils, nodes, strict=True)
                ]
            )

        currents = scipy.sparse.vstack(
            [electrode(tx.a) - electrode(tx.b) for tx in survey.transmitters], "csr"
        )
        voltages = scipy.sparse.vstack(
            [electrode((rx.x, rx.y, rx.z)) - electrode(rx.n) for rx in survey.receivers], "csr"
        )
        tx, rx = np.unique([survey.transmitter, survey.receiver], axis=1)
        size = prod(each.shape[1] for each in nodes)
        # One operator serves all current pairs: S = Gᵀ diag(conductance of the edges) G.
        system = System(
            label="direct current",
            stiffness=lambda: scipy.sparse.csr_array((size, size)),
            couplings=[Coupling(EdgeAverage(prior, Padding()), gradient.T, gradient)],
            n_sources=len(survey.transmitters),
            sources=lambda chosen: currents[chosen].toarray(),
            sampling=voltages,
            readings=[Reading(tx, rx, {"voltage": (tx, rx)})],
            batch=32,
        )
        return [system]


def _kron(matrices: list[Any]) -> Any:
    x, y, z = map(scipy.sparse.csr_array, matrices)
    return scipy.sparse.kron(scipy.sparse.kron(x, y, "csr"), z, "csr")
