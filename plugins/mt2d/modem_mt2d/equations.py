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
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from modem_core.contracts import AIR_CONDUCTIVITY, Array, Coupling, Model
from modem_core.maps import Chain, Linear, Map, Pointwise, Select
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
    """True for the 2-D problem, on cell corners; False for a 1-D problem in each column of cells."""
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

    def shares(self) -> tuple[Any, Any, Any, Any]:
        """What each cell adds at each node, for a = b = c = 1.

        These are the conductance downwards, that eastwards, the mass, and the floor's term.
        """
        dy, dz, (columns, depth) = self.section.dy, self.section.dz, self.shape
        kron = partial(scipy.sparse.kron, format="csr")
        thin = scipy.sparse.diags_array(1 / dz, shape=(depth, depth - 1))
        narrow = scipy.sparse.diags_array(self.joined / dy, shape=(columns, len(dy)))
        lowest = scipy.sparse.coo_array(([1.0], ([depth - 1], [depth - 2])))
        return (
            kron(self.across, thin),
            kron(narrow, _halves(dz)),
            kron(self.across, _halves(dz)),
            kron(self.across, lowest),
        )


class Tie(NamedTuple):
    """The boundary nodes of a lattice, and the entries of S0 that tie them to 1-D columns."""

    nodes: Array
    rows: Any
    transposed: Any


class _Term(NamedTuple):
    """Shares of cells, each times a power of its conductivity along one axis."""

    shares: Any
    section: Section
    axis: int
    power: float


def _terms(lattice: Lattice) -> list[_Term]:
    """The lattice's four shares, with the axis and the power of σ that make a, b, c and √(ac)."""
    laws = (
        [(0, 0), (0, 0), (0, 1), (0, 0.5)] if lattice.mode == "TE" else [(1, -1), (2, -1), (0, 0), (1, -0.5)]
    )
    return [_Term(shares, lattice.section, *law) for shares, law in zip(lattice.shares(), laws, strict=True)]


def _joined(model: Model, terms: Sequence[_Term]) -> Map:
    """The terms, end to end, as one function of the model."""
    blocks, offsets, indices, powers = [], [], [], []
    for shares, section, axis, power in terms:
        cells = section.cells.ravel()
        varying = (cells >= 0) & (power != 0) & (shares.sum(axis=0) > 0)
        blocks.append(shares[:, varying])
        offsets.append(shares @ ~varying * AIR_CONDUCTIVITY**power)
        indices.append(model.part(model.conductivity_along(axis)).start + cells[varying])
        powers.append(np.full(varying.sum(), power))

    # Lattices share cells, and each power of a cell is taken only once.
    pairs, place = np.unique(np.concatenate(indices) + 1j * np.concatenate(powers), return_inverse=True)
    weights = (
        scipy.sparse.block_diag(blocks, format="csr")
        @ scipy.sparse.eye_array(len(pairs), format="csr")[place]
    )
    raised = Pointwise(lambda sigma: sigma**pairs.imag)
    return Chain(Select(pairs.real.astype(int)), raised, Linear(weights, np.concatenate(offsets)))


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
        self.ties: dict[Lattice, Tie] = {}
        for at, lattice in enumerate(self.lattices):
            top = lattice.nodes[:, 0]
            if like_modem and lattice.joined:
                self._tie(lattice, self.lattices[at - 1])
            elif like_modem or lattice.mode == "TM":
                self.fixed[top] = self._source[top] = _FIXED
            else:
                self._source[top] = lattice.across.sum(axis=1) / np.ptp(lattice.section.z)

        down, east, masses, floor = zip(*map(_terms, self.lattices), strict=True)
        self._maps = [_joined(model, terms) for terms in ((*down, *east), masses, floor)]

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
        rows = -_FIXED * means @ pick
        self.ties[lattice] = Tie(lattice.nodes[boundary], rows, rows.T)

    def stiffness(self) -> Any:
        pick = scipy.sparse.eye_array(self.size, format="csr")
        ties = (pick[nodes].T @ rows for nodes, rows, _ in self.ties.values())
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
