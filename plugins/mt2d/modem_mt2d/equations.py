"""Both modes as one scalar equation for the field u along strike (Egbert & Kelbert 2012, §4):

    −∂z(a ∂z u) − ∂y(b ∂y u) + iωμ₀ c u = 0       TE: u = Ex, a = b = 1, c = σx
                                                  TM: u = Bx, a = ρy, b = ρz, c = 1

It is integrated over the area around each cell corner. The floor is open: below it each column goes on as a
half-space, in which a ∂z u = −√(iωμ₀ a c) u. So, with G the differences along the edges between nodes,

    S = S0 + Gᵀ diag(conductances) G + iωμ₀ diag(masses) + √(iωμ₀) diag(floor)

No flux crosses the sides. TE is driven by a uniform By at the top of the air, and TM by Bx = 1 at the top of
the model. ModEM instead holds all four sides to the 1-D field of each column of nodes. Those fields are then
further unknowns, so that gradients are exact in either case.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from modem_core.contracts import Array, Coupling, Model
from modem_core.maps import Chain, Linear, Map, Pointwise, Select
from modem_core.numerics import MU_0
from modem_core.numerics.staggered import profile_shares
from modem_mt2d.section import Section


class _Term(NamedTuple):
    """For each node, a sum over parts of cells of a share times a power of the conductivity along one axis."""

    shares: Any
    cells: Array
    """For each part, its cell of the model; likewise `rock` and `cover`."""
    rock: Array
    """The share of it that has that cell's conductivity. The rest has that of the `cover`."""
    cover: Array
    axis: int = 0
    power: int = 0


@dataclass(frozen=True, eq=False)
class Lattice:
    """The cell corners of one mode, numbered downwards and then from west to east."""

    mode: str
    section: Section
    joined: bool
    """True for the 2-D problem; False if each column of nodes is a 1-D problem of its own."""
    start: int
    """Its first unknown."""

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.section.y), len(self.section.z)

    @cached_property
    def nodes(self) -> Array:
        return self.start + np.arange(np.prod(self.shape)).reshape(self.shape)

    @property
    def part(self) -> slice:
        return slice(self.start, self.start + self.nodes.size)

    @property
    def breadths(self) -> Array:
        """The width around each column of nodes."""
        return np.convolve(self.section.dy, [0.5, 0.5])

    def terms(self) -> list[_Term]:
        """At each node: the conductance downwards, that eastwards, the mass, and ∫ a c dy along the floor."""
        section, (columns, depth) = self.section, self.shape
        # The parts are the quarters of the cells, each of which touches one node.
        dy, dz = np.repeat(section.dy, 2), np.repeat(section.dz, 2)
        across, down = _quarters(columns, 1, dy / 2), _quarters(depth, 1, dz / 2)
        narrow, thin = _quarters(columns, 0, self.joined / dy / 2), _quarters(depth, 0, 1 / dz / 2)
        lowest = scipy.sparse.coo_array(([1.0], ([0], [len(dz) - 1])))
        kron = partial(scipy.sparse.kron, format="csr")
        downwards, eastwards = kron(across, thin), kron(narrow, down)
        area, floor = kron(across, down), kron(across, lowest)

        # In TM the current between two nodes crosses their link, through its rock and its cover in parallel.
        shares: Any = profile_shares(section.mesh) if section.surface else (1, 1, 1)
        cells = section.cells.repeat(2, axis=0).repeat(2, axis=1)
        cover = np.broadcast_to(section.cover.repeat(2), cells.shape).ravel()
        of_area, of_side, of_level = ((share * (cells >= 0)).ravel() for share in shares)
        term = partial(_Term, cells=cells.ravel(), rock=of_area, cover=cover)
        if self.mode == "TE":
            return [term(downwards), term(eastwards), term(area, power=1), term(floor, power=1)]
        rho_y, rho_z = partial(term, axis=1, power=-1), partial(term, axis=2, power=-1)
        return [rho_y(downwards, rock=of_side), rho_z(eastwards, rock=of_level), term(area), rho_y(floor)]


def _quarters(walls: int, touching: int, values: Array) -> Any:
    """Gives a value for each half of a cell to the wall that it is `touching`, or else to its cell's first wall."""
    halves = np.arange(len(values))
    return scipy.sparse.csr_array((values, ((halves + touching) // 2, halves)), (walls, len(values)))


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

        self._source = np.zeros(self.size)
        self.fixed = np.zeros(self.size, bool)
        """The nodes whose rows say only that u has a given value, or that of another unknown."""
        self.ties: dict[Lattice, tuple[Array, Array]] = {}
        """For a lattice bounded by 1-D fields: its boundary nodes, and the unknowns that they equal."""
        for lattice in self.lattices:
            self._bound(lattice, like_modem)

        down, east, masses, floor = zip(*(lattice.terms() for lattice in self.lattices), strict=True)
        free = scipy.sparse.diags_array(1.0 * ~self.fixed, format="csr")
        self._conductances, self._masses = _summed(model, [*down, *east]), _summed(model, masses, free)
        pick = scipy.sparse.eye_array(self.size, format="csr")
        lowest = np.concatenate([lattice.nodes[:, -1] for lattice in self.lattices])
        breadths = np.concatenate([lattice.breadths for lattice in self.lattices])
        onto_floor = free @ pick[lowest].T @ scipy.sparse.diags_array(np.sqrt(breadths))
        self._floor = Chain(_summed(model, floor), Pointwise(np.sqrt), Linear(onto_floor))

        # Where a node has no neighbour below it or east of it, the conductance is zero.
        below = np.roll(np.arange(self.size), -1)
        beside = np.concatenate([np.roll(lattice.nodes, -1, axis=0).ravel() for lattice in self.lattices])
        self._differences = scipy.sparse.vstack([pick[below] - pick, pick[beside] - pick], "csr", complex)
        self._gathering = (self._differences @ free).T

    def _bound(self, lattice: Lattice, like_modem: bool) -> None:
        top = lattice.nodes[:, 0]
        if like_modem and lattice.joined:
            boundary = np.setdiff1d(lattice.nodes, lattice.nodes[1:-1, 1:-1])
            self.fixed[boundary] = True
            self.ties[lattice] = boundary, boundary - lattice.nodes.size
        elif like_modem or lattice.mode == "TM":
            self.fixed[top], self._source[top] = True, 1
        else:
            self._source[top] = lattice.breadths / np.ptp(lattice.section.z)

    def stiffness(self) -> Any:
        pick = scipy.sparse.eye_array(self.size, format="csr")
        ties = (-pick[nodes].T @ pick[values] for nodes, values in self.ties.values())
        return sum(ties, scipy.sparse.diags_array(1.0 * self.fixed, format="csr"))

    def couplings(self, omega: float) -> list[Coupling]:
        induction = 1j * omega * MU_0
        return [
            Coupling(self._conductances, self._gathering, self._differences),
            Coupling(self._masses, induction),
            Coupling(self._floor, np.sqrt(induction)),
        ]

    def sources(self, which: slice) -> Array:
        return self._source[None].astype(complex)

    def stencil(
        self, couplings: Sequence[Coupling], coefficients: Sequence[Array]
    ) -> tuple[Array, Array, Array]:
        """For each node: the diagonal of S but for its conductances, and those downwards and eastwards."""
        conductances, masses, floor = coefficients
        own = couplings[1].left * masses + couplings[2].left * floor
        return own, conductances[: self.size], conductances[self.size :]


def _summed(model: Model, terms: Sequence[_Term], then: Any = None) -> Map:
    """The terms, end to end, as one function of the model; `then` is a matrix to multiply them by."""
    blocks, offsets, parts = [], [], []
    for shares, cells, rock, cover, axis, power in terms:
        varying = (rock > 0) & (power != 0) & (shares.sum(axis=0) > 0)
        blocks.append(shares[:, varying])
        offsets.append(shares @ (~varying * cover**power))
        index = model.part(model.conductivity_along(axis)).start + cells
        parts.append(np.c_[index, np.full(len(cells), power), rock, (1 - rock) * cover][varying])

    # The parts of a cell that is not cut share one value.
    table = np.concatenate(parts)
    keys = np.where(table[:, 2] < 1, -1 - np.arange(len(table)), 2 * table[:, 0] + (table[:, 1] < 0))
    _, used, place = np.unique(keys, return_index=True, return_inverse=True)
    weights = scipy.sparse.block_diag(blocks, "csr") @ scipy.sparse.eye_array(len(used), format="csr")[place]
    offset = np.concatenate(offsets)
    if then is not None:
        weights, offset = then @ weights, then @ offset
    indices, powers, rock, rest = np.ascontiguousarray(table[used].T)
    raised = Pointwise(lambda sigma: (sigma * rock + rest) ** powers)
    return Chain(Select(indices.astype(int)), raised, Linear(weights, offset))
