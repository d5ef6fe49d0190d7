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


class _Pattern:
    """What the walls of every model and period share: an order with little fill, and the coupled edges."""

    def __init__(self, structure: CurlCurl) -> None:
        sparse = scipy.sparse
        links = sparse.csc_array(structure.walls != 0, dtype=float)
        dominant = sparse.csc_array(links + sparse.diags_array(1 + links.sum(axis=0)))
        self.order = np.argsort(sparse.linalg.splu(dominant, "MMD_AT_PLUS_A", **_THIN).perm_c)
        self.stiffness = sparse.csr_array(structure.walls)[self.order][:, self.order].tocsc()
        inflow = structure.inflow.tocsr()
        self.neighbours = np.flatnonzero(np.diff(inflow.indptr))
        self.inflow: Any = inflow[self.neighbours]


_PATTERNS: WeakKeyDictionary[CurlCurl, _Pattern] = WeakKeyDictionary()


class Walls:
    """The factors of the walls' block of one operator. Blocks have one row per source."""

    def __init__(self, structure: CurlCurl, mass: Array) -> None:
        if structure not in _PATTERNS:
            _PATTERNS[structure] = _Pattern(structure)
        self._pattern = pattern = _PATTERNS[structure]
        diagonal = scipy.sparse.diags_array(mass[structure.boundary[pattern.order]], format="csc")
        self._factors = Factors(pattern.stiffness + diagonal, permc_spec="NATURAL", **_THIN)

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
        order, fields = self._pattern.order, np.empty_like(block)
        fields[:, order] = self._factors.solve(block[:, order], transpose=transpose).fields
        return fields
