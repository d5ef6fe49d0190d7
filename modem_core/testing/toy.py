"""A method small enough to try any component in milliseconds: induction in a column, driven at three depths.

It has every feature of the contract: two couplings (one not linear in σ, with sparse U and V), an operator
that is not symmetric, a primary field, data that depend on σ directly, and data that are not holomorphic.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import (
    Coupling,
    DataFunctional,
    Datum,
    Method,
    Model,
    Reading,
    Receiver,
    Survey,
    System,
    Transmitter,
)
from modem_core.grids import TensorGrid
from modem_core.maps import Chain, Pointwise, Select
from modem_core.runs.forward import forward
from modem_core.runs.loading import load
from modem_core.runs.run import Run

N_SOURCES = 3


class ToyRatio(DataFunctional):
    name = "Toy_Ratio"
    methods = ("toy",)
    components = ("A", "B")

    def evaluate(self, fields: dict[str, Any]) -> Sequence[Any]:
        return fields["e0"] / fields["e1"], fields["e2"] * fields["sigma"] ** 0.5


class ToyPolar(DataFunctional):
    name = "Toy_Polar"
    methods = ("toy",)
    components = ("AMP", "PHS")
    is_complex = False
    angles = ("PHS",)

    def evaluate(self, fields: dict[str, Any]) -> Sequence[Any]:
        return np.log10(abs(fields["e1"])), np.angle(fields["e1"])


class Toy(Method):
    """Induction in a column."""

    name = "toy"

    def discretise(self, prior: Model, survey: Survey) -> list[System]:
        n = prior.conductivity.size
        sigma = Select(prior.part("conductivity"))
        root = Chain(sigma, Pointwise(np.sqrt))
        difference = scipy.sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n, n), format="csr")
        stiffness = difference.T @ difference + 0.1 * difference
        cells = np.array([int(receiver.z) for receiver in survey.receivers])
        sampling = scipy.sparse.eye_array(n, format="csr")[cells]
        sources = np.eye(n, dtype=complex)[[0, n // 2, n - 1]]
        primary = 0.05 * np.exp(1j * np.outer(np.arange(1, N_SOURCES + 1), np.arange(n)) / n)
        rows = np.arange(len(cells))
        return [
            System(
                label=f"period {transmitter.period:g} s",
                stiffness=lambda: stiffness,
                couplings=[
                    Coupling(sigma, 0.1j * transmitter.omega, primary=primary.__getitem__, background=0.1),
                    Coupling(root, 0.5 * difference.T, difference),
                ],
                n_sources=N_SOURCES,
                sources=lambda chosen: sources[chosen].copy(),
                sampling=sampling,
                readings=[
                    Reading(index, rows, {f"e{s}": (s, rows) for s in range(N_SOURCES)}, {"sigma": cells})
                ],
            )
            for index, transmitter in enumerate(survey.transmitters)
        ]


def toy_model(n: int = 16, bump: float = 0.0) -> Model:
    grid = TensorGrid(np.ones(1), np.ones(1), np.ones(n))
    sigma = 0.1 * np.exp(bump * np.exp(-(((np.arange(n) - 0.4 * n) / (0.15 * n)) ** 2)))
    return Model(grid, {"conductivity": sigma.reshape(grid.shape)})


def toy_run(
    periods: Sequence[float] = (1.0, 4.0, 16.0), noise: float = 0.02, seed: int = 0, **tables: Any
) -> Run:
    """A run on noisy data from a conductive layer. Keyword arguments replace its tables."""
    template = Survey.of(
        Datum(Transmitter(period), kind, Receiver(f"r{z}", z=z), component, 0.0, 1.0)
        for period in periods
        for z in (2, 5, 8, 13)
        for kind in (ToyRatio(), ToyPolar())
        for component in kind.components
    )
    base: dict[str, Any] = {
        "model": {"prior": toy_model()},
        "parallel": {"workers": 1},
        "output": {"observers": []},
    }
    exact = forward(load(**base, survey=[{"method": Toy(), "data": template}]), toy_model(bump=1.5))[0]
    errors = Survey.of(each._replace(error=noise * max(abs(each.value), 0.5)) for each in exact.data()).errors
    survey = template.with_values(
        exact.values + errors * np.random.default_rng(seed).normal(size=len(exact)), errors
    )
    return load(**{**base, "survey": [{"method": Toy(), "data": survey}], **tables})
