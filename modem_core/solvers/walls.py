"""The rows of a `CurlCurl` system that belong to the outer boundary, solved directly."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import scipy

from modem_core.contracts import Array
from modem_core.numerics.staggered import CurlCurl
from modem_core.solvers.direct import Factors

# The walls are 1-D or 2-D problems, too sparse to gain from SuperLU's panels and padded supernodes.
_THIN = {"panel_size": 1, "relax": 1}


class Pattern:
    """What the walls of every model and period share: an order with little fill, and the coupled edges.

    The order may cover only some `chosen` edges, if nothing links them to the rest.
    """

    def __init__(self, walls: Any, inflow: Any, chosen: Array | slice = slice(None)) -> None:
        sparse = scipy.sparse
        walls, edges = sparse.csr_array(walls), np.arange(walls.shape[0])[chosen]
        links = sparse.csc_array(walls[edges][:, edges] != 0, dtype=float)
        dominant = sparse.csc_array(links + sparse.diags_array(1 + links.sum(axis=0)))
        self.order = edges[np.argsort(sparse.linalg.splu(dominant, "MMD_AT_PLUS_A", **_THIN).perm_c)]
        self.stiffness = walls[self.order][:, self.order].tocsc()
        inflow = inflow.tocsr()
        self.neighbours = np.flatnonzero(np.diff(inflow.indptr))
        self.inflow: Any = inflow[self.neighbours]


_PATTERNS: WeakKeyDictionary[CurlCurl, Pattern] = WeakKeyDictionary()


class Walls:
    """The factors of the walls' block of one operator. Blocks have one row per source."""

    def __init__(self, pattern: Pattern, mass_on_walls: Array) -> None:
        self._pattern = pattern
        diagonal = scipy.sparse.diags_array(mass_on_walls[pattern.order], format="csc")
        self._factors = Factors(pattern.stiffness + diagonal, permc_spec="NATURAL", **_THIN)

    @staticmethod
    def of(structure: CurlCurl, mass: Array) -> "Walls":
        if structure not in _PATTERNS:
            _PATTERNS[structure] = Pattern(structure.walls, structure.inflow)
        return Walls(_PATTERNS[structure], mass[structure.boundary])

    def solve_and_eliminate(self, on_walls: Array, rhs: Array) -> Array:
        """Return the field on the walls, and move its effect on the interior into `rhs`."""
        fields, pattern = self._solve(on_walls, transpose=False), self._pattern
        rhs[:, pattern.neighbours] -= (pattern.inflow @ fields.T).T
        return fields

    def solve_transposed(self, on_walls: Array, interior: Array) -> Array:
        """Return the adjoint field on the walls, given that in the interior."""
        pattern = self._pattern
        return self._solve(
            on_walls - (pattern.inflow.T @ interior[:, pattern.neighbours].T).T, transpose=True
        )

    def _solve(self, block: Array, *, transpose: bool) -> Array:
        order, fields = self._pattern.order, np.zeros(block.shape, complex)
        fields[:, order] = self._factors.solve(block[:, order], transpose=transpose).fields
        return fields
