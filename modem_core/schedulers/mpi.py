"""Workers as MPI ranks. Rank 0 runs the program, and the others serve it until it ends."""

from __future__ import annotations

import atexit
import math
import socket
import sys
import time
import traceback
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from modem_core.contracts import Worker
from modem_core.errors import InputError
from modem_core.interrupts import deferred
from modem_core.launch import Launch, launch
from modem_core.resources import count_cores, own_cores
from modem_core.schedulers.channel import Dismiss, Follow, Hire, by_value, pack, wait
from modem_core.schedulers.group import RankGroup
from modem_core.schedulers.link import Link
from modem_core.schedulers.member import Member
from modem_core.schedulers.serving import Server
from modem_core.schedulers.team import Plan

_ENVELOPE, _PART = 1, 2
_SHORT = 1024
"""Bytes that every MPI delivers without waiting for the receiver."""
_PIECE = 2**30
"""Bytes in one call, whose count is a 32-bit number."""
_GRACE_SECONDS = 3.0
_SHORTEST_NAP, _LONGEST_NAP = 5e-5, 1e-3


@cache
def world() -> World:
    """Start MPI. This returns on rank 0 only: the other ranks serve, and then exit."""
    place = launch() or Launch(0, None)
    try:
        ranks = World(_start_mpi(place))
    except InputError:
        if place.rank:
            raise SystemExit(0) from None  # Rank 0 says why, and must not be killed before it has.
        raise
    if ranks.communicator.rank:
        ranks.serve()
        raise SystemExit(0)
    atexit.register(ranks.leave)
    return ranks


def _start_mpi(place: Launch) -> Any:
    started = f"this is one of {place.size} MPI ranks" if place.size else "this run is to use MPI"
    escape = "To run separate copies on purpose, set MODEM_NO_MPI=1"
    try:
        import mpi4py

        mpi4py.rc.thread_level = "serialized"
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{started}, but mpi4py cannot be loaded ({str(error).splitlines()[0]}). Install it with "
            f"`pip install mpi4py`, or leave out mpiexec to use this machine's cores. {escape}"
        ) from error
    if MPI.COMM_WORLD.size == 1 and (place.rank or (place.size or 1) > 1):
        raise InputError(
            f"{started}, but MPI sees only one: the launcher does not belong to the library that mpi4py "
            f"loaded ({MPI.get_vendor()[0]}). Use that library's mpiexec, or see docs/clusters.md. {escape}"
        )
    return MPI


class World:
    """All ranks."""

    def __init__(self, mpi: Any) -> None:
        self._mpi, self.communicator = mpi, mpi.COMM_WORLD.Dup()
        self.size: int = self.communicator.size
        places = self.communicator.allgather((socket.gethostname(), own_cores()))
        machines: dict[str, list[frozenset[int]]] = {}
        for host, cores in places:
            machines.setdefault(host, []).append(cores)
        self.on_machine = max(map(len, machines.values()))
        """The most ranks on one machine."""
        shares = [
            len(cores) // sum(1 for other in masks if other & cores)
            for masks in machines.values()
            for cores in set(masks)
        ]
        self.cores = max(1, min(*shares, count_cores()))
        """How many cores every rank has to itself."""
        # Ranks that have to share cores wake as seldom as can be.
        self._crowded = not min(shares)
        self._nap = _LONGEST_NAP if self._crowded else nap_seconds(self.size)
        self._groups: dict[int, RankGroup] = {}
        others = range(1, self.size) if self.communicator.rank == 0 else ()
        self.links = [Link(self._channel(rank)) for rank in others]

    def serve(self) -> None:
        try:
            channel = _Rank(self._mpi, self.communicator, 0, self._nap, open_to_all=True)
            Server(channel, f"rank {self.communicator.rank}", join=self.join).serve()
        except BaseException:
            traceback.print_exc()
            self._abort(1)

    def group(self, size: int) -> RankGroup:
        """This rank and its neighbours, in groups of that size. At first, all of them have to ask together."""
        if size not in self._groups:
            rank = self.communicator.rank
            members = self.communicator.group.Incl(range(rank - rank % size, rank - rank % size + size))
            communicator = self.communicator.Create_group(members)
            self._groups[size] = RankGroup(self._mpi, communicator, f"rank {rank}", crowded=self._crowded)
        return self._groups[size]

    def join(self, team: int, size: int, make_worker: Callable[..., Worker]) -> Member:
        """Make this rank's part of a worker."""

        def summon() -> None:
            for offset in range(1, size):
                self._channel(self.communicator.rank + offset).send(pack(Follow(team)))

        return Member(self.group(size), make_worker, summon)

    def leave(self, kind: Any = None, error: BaseException | None = None, trace: Any = None) -> None:
        """Let the other ranks go, by force if one is deep in a solve. The arguments are `__exit__`'s."""
        links, self.links = self.links, []
        if not links or self._mpi.Is_finalized():
            return
        with deferred():
            if not any(link.broken for link in links):
                for link in links:
                    link.call_off(final=True)
                # After work that ended well, a slow rank is no reason to fail the job.
                hurried = any(link.work for link in links)
                deadline = time.monotonic() + (_GRACE_SECONDS if hurried else 600)
                if all(link.drain(deadline) for link in links):
                    return
            if error and not isinstance(error, SystemExit):
                traceback.print_exception(error)
            status = getattr(error, "code", 1)
            self._abort(status if isinstance(status, int) and status else 1)

    def _channel(self, rank: int) -> _Rank:
        return _Rank(self._mpi, self.communicator, rank, self._nap)

    def _abort(self, status: int) -> None:
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.2)  # The launcher drops output that it has not yet passed on.
        self._mpi.COMM_WORLD.Abort(status)


class Ranks:
    """A `Pool`. Ranks beyond those that the plan can use stay asleep."""

    def __init__(self, ranks: World) -> None:
        self._world, self.links = ranks, ranks.links
        self._hired: list[Link] = []
        self._size = 1

    def prepare(self, team: int, plan: Plan, make_worker: Callable[..., Worker]) -> Worker:
        self._team, self._size = team, plan.ranks_per_solve
        hire = Hire(team, by_value(make_worker), plan.threads, self._size)
        for link in self.links:
            link.halt()
        with deferred():  # Once one rank of a group is hired, it waits for the rest.
            for link in self.links[: plan.processes * self._size - 1]:
                link.tell(hire)
                self._hired.append(link)
            if self._size > 1:
                self._world.group(self._size)
        return self._world.join(team, self._size, make_worker) if self._size > 1 else make_worker()

    def recruit(self, worker: Worker, unknowns: int, seconds: Sequence[float]) -> Sequence[Link]:
        return self._hired[self._size - 1 :: self._size]  # The first rank of each group speaks for it.

    def release(self) -> None:
        for rank, link in enumerate(self._hired, start=1):
            first = rank - rank % self._size
            # A group that is still at abandoned work needs all its members to finish it.
            if first in (0, rank) or not self._hired[first - 1].work:
                link.tell_when_idle(Dismiss(self._team))


class _Rank:
    """A `Channel`. A short message travels whole; a longer one as its sizes, and then as plain buffers.

    MPI's own waits spin, so they are entered only when both ends are known to be there. If `open_to_all`, it
    takes short messages from any rank.
    """

    def __init__(
        self, mpi: Any, communicator: Any, rank: int, nap: float, *, open_to_all: bool = False
    ) -> None:
        self._nap, self._sender = nap, mpi.ANY_SOURCE if open_to_all else rank
        self._byte, self._communicator, self._rank = mpi.BYTE, communicator, rank
        self.name = f"rank {rank}"

    def send(self, parts: Sequence[memoryview]) -> None:
        if sum(len(part) + 8 for part in parts) <= _SHORT:
            self._communicator.send([bytearray(part) for part in parts], self._rank, _ENVELOPE)
            return
        envelope = self._communicator.issend([len(part) for part in parts], self._rank, _ENVELOPE)
        wait(envelope.Test, math.inf, self._nap)
        for piece in _pieces(parts):
            self._communicator.Send([piece, self._byte], self._rank, _PART)

    def ready(self, seconds: float) -> bool:
        def arrived() -> bool:
            # The first probe may only make the progress by which the second finds the message.
            return any(self._communicator.Iprobe(self._sender, _ENVELOPE) for _ in range(2))

        return wait(arrived, seconds, self._nap)

    def receive(self) -> list[Any]:
        self.ready(math.inf)
        envelope = self._communicator.recv(source=self._sender, tag=_ENVELOPE)
        if not isinstance(envelope[0], int):
            return envelope
        parts = [np.empty(size, np.uint8) for size in envelope]
        for piece in _pieces(parts):
            self._communicator.Recv([piece, self._byte], self._rank, _PART)
        return parts


def nap_seconds(ranks: int) -> float:
    """How long a waiting rank sleeps. Rank 0 meets them one by one, so the more there are, the shorter."""
    return min(max(0.01 / ranks, _SHORTEST_NAP), _LONGEST_NAP)


def _pieces(parts: Sequence[Any]) -> list[Any]:
    return [part[start : start + _PIECE] for part in parts for start in range(0, len(part), _PIECE)]
