"""A loop on a layered Earth: −E″ + (k² + sμ₀σ) E = 0 for each wavenumber k and Laplace variable s.

Each s is one system, which holds all wavenumbers. A gate is a weighted sum over the systems.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy
from pydantic import Field, PositiveFloat

from modem_core import InputError, contracts
from modem_core.contracts import Array, Coupling, Curve, DataAxis, Reading, System, WeightedSum
from modem_core.grids import TensorGrid
from modem_core.maps import Chain, Linear, Select
from modem_core.numerics import MU_0

_SEA_WATER = 4.0  # S/m: the wavenumbers serve any ground that conducts less


@dataclass(frozen=True)
class Gate:
    """A time after one ampere is switched off, in s."""

    time: float


class Decay(contracts.DataFunctional):
    """−∂Bz/∂t at the loop's centre, in T/s, fitted as its log10."""

    name = "TEM_Decay"
    methods = ("tem",)
    components = logarithms = ("dBz/dt",)
    is_complex = False
    axis = DataAxis("time", "s")

    def evaluate(self, fields: dict[str, Any]) -> list[Any]:
        return [np.log10(fields["decay"].real)]

    def curves(self, data: contracts.Measurements) -> list[Curve]:
        return [Curve.of_logarithms("Decay", "T/s", data)]


class Tem(contracts.Method):
    """Central-loop transient EM over a layered Earth."""

    name = "tem"
    transmitter_type = Gate
    properties = ("conductivity",)
    default_data_format = "gates"
    default_search = "gauss-newton"

    radius: PositiveFloat = Field(25.0, description="of the loop, in m")

    def discretise(self, prior: contracts.Model, survey: contracts.Survey) -> list[System]:
        if not isinstance(prior.grid, TensorGrid) or prior.grid.shape[:2] != (1, 1):
            raise InputError("tem needs a model of one column of cells")
        gate, site = np.unique([survey.transmitter, survey.receiver], axis=1)
        times, dz = np.array([each.time for each in survey.transmitters])[gate], prior.grid.dz
        k, hankel = _wavenumbers(self.radius, 3.5 * np.sqrt(MU_0 * _SEA_WATER / times.min()))
        laplace, weights = _contour(times)

        # The unknowns are the secondary E at the top of each layer, for each k. Above the ground it is ∝ exp(kz).
        n, diagonal, kron = len(dz), scipy.sparse.diags_array, scipy.sparse.kron
        difference = diagonal([-1.0, 1.0], offsets=[0, 1], shape=(n, n))
        halves, surface = abs(difference).T @ diagonal(dz / 2), scipy.sparse.eye_array(1, n)
        stiffness = (
            kron(scipy.sparse.eye_array(len(k)), difference.T @ diagonal(1 / dz) @ difference)
            + kron(diagonal(k**2), diagonal(halves.sum(axis=1)))
            + kron(diagonal(k), surface.T @ surface)
        ).tocsr()
        conductance = Chain(
            Select(prior.part("conductivity")), Linear(kron(np.ones((len(k), 1)), halves, "csr"))
        )
        primary = np.exp(-np.outer(k, np.cumsum(dz) - dz)).reshape(1, -1)
        sampling = kron(MU_0 * hankel[None], surface, "csr")

        decay = WeightedSum(weights, systems=np.arange(len(laplace))[:, None], sources=0, rows=0)
        return [
            System(
                label=f"Laplace variable {s:.3g} /s",
                stiffness=lambda: stiffness,
                couplings=[Coupling(conductance, s * MU_0, primary=primary.__getitem__)],
                n_sources=1,
                sources=None,
                sampling=sampling,
                readings=[Reading(gate, site, {"decay": decay})] if index == 0 else [],
            )
            for index, s in enumerate(laplace)
        ]


def _wavenumbers(radius: float, greatest: float, step: float = 0.6) -> tuple[Array, Array]:
    """Nodes and weights for Hz = (a/2) ∫ E k J₁(ka) dk. They are even in ln k for small ka, and in k beyond."""
    u = np.arange(-9, greatest * radius / 2 + 2, step)
    k = 2 * np.logaddexp(0, u) / radius
    return k, step * scipy.special.expit(u) * k * scipy.special.j1(k * radius)


def _contour(times: Array) -> tuple[Array, Array]:
    """Nodes s and weights w with f(t) = Re Σ w F(s), on one hyperbola for all t (Weideman & Trefethen 2007)."""
    angle, ratio = 1.0, times.max() / times.min()
    slack = 4 * angle - np.pi
    reach = np.arccosh(((np.pi - 2 * angle) * ratio + slack) / (slack * np.sin(angle)))
    count = int(np.ceil(14 * reach / (np.pi * slack)))  # for an error of exp(−14)
    step, size = reach / count, np.pi * slack * count / (reach * times.max())
    w = 1j * step * (np.arange(count) + 0.5) - angle
    s = size * (1 + np.sin(w))
    return s, step / np.pi * size * np.cos(w)[:, None] * np.exp(np.outer(s, times))
