"""Rows on their way between ranks: to ghost rows, and between the levels of a cycle."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from modem_core.contracts import Group
from modem_core.numerics.multigrid.layout import Array
from modem_core.numerics.partition import Partition


class Rows(NamedTuple):
    """Some rows on each rank, in an array whose row 0 is row `origin` of the whole grid on this rank."""

    by_rank: Sequence[range]
    origin: int

    def shared(self, rank: int, others: Sequence[range]) -> list[tuple[int, slice]]:
        """The ranks whose `others` overlap the rows of `rank`, each with that part of its array."""
        mine = self.by_rank[rank]
        spans = [(max(mine.start, each.start), min(mine.stop, each.stop)) for each in others]
        return [(n, slice(a - self.origin, b - self.origin)) for n, (a, b) in enumerate(spans) if a < b]


class Route:
    """Takes each row from every rank that gives it to every rank that takes it. All ranks call it together."""

    def __init__(self, group: Group, given: Rows, taken: Rows) -> None:
        self._group = group
        self._out = dict(given.shared(group.rank, taken.by_rank))
        self._in = dict(taken.shared(group.rank, given.by_rank))
        # A level that has gathered onto rank 0 costs the others nothing.
        self._travels = any(given.by_rank[1:]) or any(taken.by_rank[1:])

    def copy(self, source: Array, target: Array) -> None:
        self._move(source, {rank: target[rows] for rank, rows in self._in.items()})

    def add(self, source: Array, target: Array) -> None:
        """Make `target` the sum of all that is given."""
        pieces = {rank: np.empty_like(target[rows]) for rank, rows in self._in.items()}
        self._move(source, pieces)
        target.fill(0)
        for rank, rows in self._in.items():
            target[rows] += pieces[rank]

    def _move(self, source: Array, receives: dict[int, Array]) -> None:
        me, sends = self._group.rank, {rank: source[rows] for rank, rows in self._out.items()}
        if me in sends:
            receives[me][:] = sends.pop(me)
        if self._travels:
            self._group.exchange(sends, {rank: rows for rank, rows in receives.items() if rank != me})


class Halo:
    """Fills the ghost rows of arrays on one level from the ranks that own them."""

    def __init__(self, group: Group, partition: Partition) -> None:
        origin, owned = partition.held(group.rank).start, partition.owned
        south = [range(own.start - 1, own.start) if own and own.start else range(0) for own in owned]
        north = [range(own.stop, own.stop + 1) if own else range(0) for own in owned]
        self.owned = Rows(owned, origin)
        self._south, self._north = (Route(group, self.owned, Rows(each, origin)) for each in (south, north))
        self._cut = partition.slabs > 1

    def fill_south(self, array: Array) -> None:
        if self._cut:
            self._south.copy(array, array)

    def fill_north(self, array: Array) -> None:
        if self._cut:
            self._north.copy(array, array)

    def fill(self, array: Array) -> None:
        self.fill_south(array)
        self.fill_north(array)
