"""The `multigrid` solver on one rank of a group: its slab of the interior, and its share of the walls."""

from weakref import WeakKeyDictionary

import numpy as np
import scipy

from modem_core.contracts import Array, Group, Operator, Solution
from modem_core.numerics.multigrid.split import SplitMultigrid
from modem_core.numerics.partition import Partition
from modem_core.numerics.staggered import CurlCurl
from modem_core.solvers.blocks import BlockInverse, Controls
from modem_core.solvers.walls import Pattern, Walls


class _Share:
    """How a rank's slab lies in the whole mesh. To the slab, the cuts are a boundary like any other."""

    def __init__(self, whole: CurlCurl, group: Group) -> None:
        self.group, self.local = group, CurlCurl(whole.slab.mesh)
        self._rows = Partition(whole.mesh.shape[0], group.size).inside(group.rank)
        if whole.walls is None:
            return
        places = whole.slab.places(whole.boundary)
        self.count, self.in_whole = len(places), np.flatnonzero(places >= 0)
        self.in_slab = np.searchsorted(self.local.boundary, places[self.in_whole])
        """With `in_whole`: the edges that lie in both boundaries, by their places in either."""

        # The walls are separate problems. The ranks take them in turn, the largest first.
        _, wall = scipy.sparse.csgraph.connected_components(whole.walls, directed=False)
        turn = np.argsort(np.argsort(-np.bincount(wall), kind="stable"))
        self.pattern = Pattern(whole.walls, self.local.inflow, turn[wall] % group.size == group.rank)

    def clear_ghosts(self, edges: Array) -> Array:
        for part in self.local.mesh.split(edges):
            part[..., : self._rows.start, :, :] = part[..., self._rows.stop :, :, :] = 0
        return edges

    def joined(self, block: Array) -> Array:
        """Add up the ranks' values on their slabs' boundaries, to give those on the whole boundary."""
        whole = np.zeros((len(block), self.count), complex)
        whole[:, self.in_whole] = block[:, self.in_slab]
        self.group.add(whole)
        return whole


_SHARES: WeakKeyDictionary[CurlCurl, _Share] = WeakKeyDictionary()


class _SharedWalls(Walls):
    def __init__(self, share: _Share, mass: Array) -> None:
        self._share = share
        super().__init__(share.pattern, share.joined(share.clear_ghosts(mass)[None, share.local.boundary])[0])

    def _solve(self, block: Array, *, transpose: bool) -> Array:
        share, found = self._share, np.zeros_like(block)
        fields = super()._solve(share.joined(block), transpose=transpose)
        share.group.add(fields)
        found[:, share.in_slab] = fields[:, share.in_whole]
        return found


class SplitInverse(BlockInverse):
    """Vectors hold the slab's edges. Ghost rows of the right-hand side are ignored, and the field's are zero."""

    def __init__(self, options: Controls, operator: Operator, whole: CurlCurl, group: Group) -> None:
        if whole not in _SHARES:
            _SHARES[whole] = _Share(whole, group)
        self._whole, self._share = whole, _SHARES[whole]
        super().__init__(options, operator, self._share.local)

    def solve(self, rhs: Array, *, transpose: bool, guess: Array | None, slack: float) -> Solution:
        share = self._share
        if self._whole.walls is not None and self._anywhere(self._walls is None):
            self._walls = _SharedWalls(share, self._mass())
        rhs = share.clear_ghosts(np.require(rhs, complex, ["C", "W"]))
        fields, iterations = super().solve(rhs, transpose=transpose, guess=guess, slack=slack)
        return Solution(share.clear_ghosts(fields), iterations)

    def _new_solver(self) -> SplitMultigrid:
        return SplitMultigrid(*self._whole.mesh.widths, self._share.group)

    def _anywhere(self, stale: bool) -> bool:
        # Ranks may have kept different things, but have to make them together.
        return bool(self._share.group.gather(stale).any())
