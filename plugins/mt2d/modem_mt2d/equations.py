"""Both modes as one scalar equation for the field u along strike (Egbert & Kelbert 2012, §4):

    −∂z(a ∂z u) − ∂y(b ∂y u) + iωμ₀ c u = 0       TE: u = Ex, a = b = 1, c = σx
                                                  TM: u = Bx, a = ρy, b = ρz, c = 1

It is integrated over the area around each node. The floor is open: below it each column goes on as a
half-space, in which a ∂z u = −√(iωμ₀ a c) u. So, with G the differences along the edges between nodes,

    S = S0 + Gᵀ diag(conductances) G + iωμ₀ diag(masses) + √(iωμ₀) diag(floor)

No flux crosses the sides. TE is driven by a uniform By at the top of the air, and TM by Bx = 1 at the top of
the model. ModEM instead holds all four sides to the fields of the 1-D columns of the model. Those columns
are then further unknowns, so that gradients are exact in either case.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import AIR_CONDUCTIVITY, Array, Coupling, Model
from modem_core.maps import Chain, Linear, Map, Pointwise, Select, Stack
from modem_core.numerics import MU_0
from modem_mt2d.section import Section

_FIXED = 1e40
"""Added to the diagonal at a node whose value is given. It outweighs all else, and keeps S symmetric."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """Columns of nodes, numbered downwards and then from west to east."""

    mode: str
    section: Section
    joined: bool
    """True for the 2-D problem, whose nodes are cell corners; False for a 1-D problem in each column of cells."""
    start: int
    """Its first unknown."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.section.y) - (not self.joined), len(self.section.z)

    @cached_property
    def nodes(self) -> Array:
        return self.start + np.arange(np.prod(self.shape)).reshape(self.shape)

    @property
    def part(self) -> slice:
        return slice(self.start, self.start + self.nodes.size)

    @cached_property
    def across(self) -> Any:
        """The width that each column of nodes takes from each column of cells."""
        dy = self.section.dy
        return _halves(dy) if self.joined else scipy.sparse.diags_array(dy)

    def coefficients(self, model: Model) -> tuple[Map, Map, Map, Map]:
        """One value per node, as functions of the model: conductance downwards and eastwards, mass and floor."""
        section, kron = self.section, scipy.sparse.kron
        (columns, depth), dz = self.shape, section.dz
        down = kron(self.across, scipy.sparse.diags_array(1 / dz, shape=(depth, depth - 1)), "csr")
        joints = scipy.sparse.diags_array(self.joined / section.dy, shape=(columns, len(section.dy)))
        east = kron(joints, _halves(dz), "csr")
        mass = kron(self.across, _halves(dz), "csr")
        floor = kron(self.across, np.eye(depth)[:, -1:], "csr")

        def indices(axis: int) -> Array:
            return model.part(model.conductivity_along(axis)).start + section.cells

        def constant(matrix: Any) -> Map:
            return Linear(scipy.sparse.csr_array((matrix.shape[0], model.size)), matrix.sum(axis=1))

        if self.mode == "TE":
            earth = section.cells.ravel() >= 0
            air = AIR_CONDUCTIVITY * (mass @ ~earth)
            masses = Chain(Select(indices(0).ravel()[earth]), Linear(mass[:, earth], air))
            roots = Chain(Select(indices(0)[:, -1]), Pointwise(np.sqrt), Linear(floor))
            return constant(down), constant(east), masses, roots

        downwards, eastwards = (
            Chain(Select(indices(axis).ravel()), Pointwise(lambda sigma: 1 / sigma), Linear(matrix))
            for axis, matrix in ((1, down), (2, east))
        )
        roots = Chain(Select(indices(1)[:, -1]), Pointwise(lambda sigma: sigma**-0.5), Linear(floor))
        return downwards, eastwards, constant(mass), roots


class Equations:
    """The operator and the source for the modes of a survey, all periods alike."""

    def __init__(self, model: Model, sections: dict[str, Section], *, like_modem: bool) -> None:
        self.lattices: list[Lattice] = []
        """Each depends only on those before it."""
        self.size = 0
        for mode, section in sections.items():
            for joined in (False, True) if like_modem else (True,):
                self.lattices.append(Lattice(mode, section, joined, self.size))
                self.size = self.lattices[-1].part.stop

        self.fixed, self._source = np.zeros(self.size), np.zeros(self.size)
        self.ties: dict[Lattice, tuple[Array, Any]] = {}
        """For a lattice whose boundary follows 1-D columns: its boundary nodes, and S0's rows there less the diagonal."""
        for at, lattice in enumerate(self.lattices):
            top = lattice.nodes[:, 0]
            if like_modem and lattice.joined:
                self._tie(lattice, self.lattices[at - 1])
            elif like_modem or lattice.mode == "TM":
                self.fixed[top] = self._source[top] = _FIXED
            else:
                self._source[top] = lattice.across.sum(axis=1) / np.ptp(lattice.section.z)

        down, east, masses, floor = zip(*(each.coefficients(model) for each in self.lattices), strict=True)
        self._maps = Stack(*down, *east), Stack(*masses), Stack(*floor)

        # Where a node has no neighbour below it or east of it, the conductance is zero.
        nodes = np.arange(self.size)
        eastern = np.concatenate([np.roll(each.nodes, -1, axis=0).ravel() for each in self.lattices])
        pick = scipy.sparse.eye_array(self.size, format="csr", dtype=complex)
        steps = [pick[np.roll(nodes, -1)] - pick, pick[eastern] - pick]
        self._differences = scipy.sparse.vstack(steps, format="csr")

    def _tie(self, lattice: Lattice, columns: Lattice) -> None:
        """A boundary node takes the mean, by width, of the columns on either side of it."""
        boundary = np.ones(lattice.shape, bool)
        boundary[1:-1, 1:-1] = False
        shares = scipy.sparse.diags_array(1 / lattice.across.sum(axis=1)) @ lattice.across
        means = scipy.sparse.kron(shares, scipy.sparse.eye_array(lattice.shape[1]), "csr")[boundary.ravel()]
        pick = scipy.sparse.eye_array(self.size, format="csr", dtype=complex)[columns.part]
        self.fixed[lattice.nodes[boundary]] = _FIXED
        self.ties[lattice] = lattice.nodes[boundary], -_FIXED * means @ pick

    def lattice(self, mode: str) -> Lattice:
        return next(each for each in self.lattices if each.joined and each.mode == mode)

    def stiffness(self) -> Any:
        pick = scipy.sparse.eye_array(self.size, format="csr")
        ties = (pick[nodes].T @ rows for nodes, rows in self.ties.values())
        return sum(ties, scipy.sparse.diags_array(self.fixed, format="csr"))

    def couplings(self, omega: float) -> list[Coupling]:
        conductances, masses, floor = self._maps
        induction = 1j * omega * MU_0
        return [
            Coupling(conductances, self._differences.T, self._differences),
            Coupling(masses, induction),
            Coupling(floor, np.sqrt(induction)),
        ]

    def sources(self, which: slice) -> Array:
        return self._source[None].astype(complex)

    def diagonals(
        self, couplings: Sequence[Coupling], coefficients: Sequence[Array]
    ) -> tuple[Array, Array, Array]:
        """For each node: the diagonal of S but for its conductances, and those downwards and eastwards."""
        conductances, masses, floor = coefficients
        own = couplings[1].left * masses + couplings[2].left * floor + self.fixed
        return own, conductances[: self.size], conductances[self.size :]


def _halves(widths: Array) -> Any:
    """Gives each wall half of the cell on either side."""
    return scipy.sparse.diags_array([widths / 2] * 2, offsets=[0, -1], shape=(len(widths) + 1, len(widths)))
