"""How the ranks of a group share a grid: each owns a slab of consecutive rows along x.

Row i is the plane of nodes i with the cells just north of it, at all y and z. The last row is the north wall.
"""

from math import ceil

__all__ = ["LEAST_ROWS", "Partition"]

LEAST_ROWS = 3
"""In thinner slabs the solver needs clearly more iterations."""


class Partition:
    """Even slabs of at least `least` rows. If there are too few rows for all ranks, some get none."""

    def __init__(self, cells: int, ranks: int, least: int = LEAST_ROWS) -> None:
        self.cells = cells
        self.slabs = slabs = min(max(cells // least, 1), ranks)
        cuts = [cells * ceil(rank * slabs / ranks) // slabs for rank in range(ranks + 1)]
        cuts = [cut + (cut == cells) for cut in cuts]
        self.owned = [range(cuts[rank], cuts[rank + 1]) for rank in range(ranks)]
        """The rows of each rank."""

    def held(self, rank: int) -> slice:
        """The cells of a rank's own mesh: its rows, and a ghost row of each neighbour."""
        own = self.owned[rank]
        return slice(max(own.start - 1, 0), min(own.stop + 1, self.cells)) if own else slice(0, 0)

    def inside(self, rank: int) -> slice:
        """Where a rank's rows lie in its own mesh."""
        own, start = self.owned[rank], self.held(rank).start
        return slice(own.start - start, own.stop - start) if own else slice(0, 0)
