"""Workers as MPI ranks. Rank 0 runs the program, and the others serve it until it ends."""

from __future__ import annotations

import atexit
import itertools
import math
import os
import pickle
import socket
import sys
import time
import traceback
from collections.abc import Callable
from functools import cache, partial
from typing import Any

from modem_core.contracts import Worker
from modem_core.errors import InputError
from modem_core.interrupts import deferred
from modem_core.launch import Launch, launch
from modem_core.resources import count_cores, own_cores
from modem_core.schedulers.group import RankGroup, wait
from modem_core.schedulers.member import Member
from modem_core.schedulers.protocol import Cancel, Follow, Keep, Start, by_value, pack, pieces, unpack
from modem_core.schedulers.remote import Proxy, Server
from modem_core.schedulers.team import ParallelTeam, Plan

_SHORT, _LONG = 1, 2
"""Tags of messages."""
_SHORT_BYTES = 1024
"""What every MPI delivers without waiting for the receiver."""
_PIECE = 2**30
"""Bytes in one call, whose count is a 32-bit number."""
_GRACE_SECONDS = 3.0
_SHORTEST_NAP, _LONGEST_NAP = 5e-5, 1e-3
_numbers = itertools.count()


def world() -> World:
    """Start MPI. This returns on rank 0 only: the other ranks serve, and then exit."""
    try:
        ranks = _world()
    except InputError:
        if (place := launch()) and place.rank:
            raise SystemExit(0) from None  # Rank 0 says why, and must not be killed before it has.
        raise
    if ranks.communicator.rank:
        ranks.serve()
        raise SystemExit(0)
    return ranks


@cache
def _world() -> World:
    place = launch() or Launch(0, None)
    started = f"this is one of {place.size} MPI ranks" if place.size else "this run is to use MPI"
    escape = "To run separate copies on purpose, set MODEM_NO_MPI=1"
    try:
        import mpi4py

        mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"{started}, but mpi4py cannot be loaded ({str(error).splitlines()[0]}). Install it with "
            f"`pip install mpi4py`, or leave out mpiexec to use this machine's cores. {escape}"
        ) from error
    # Open MPI's launcher and `srun --mpi=pmix` speak only PMIx. An MPICH built without it would abort.
    build = MPI.Get_library_version().lower()
    deaf = "mpich configure" in build and "pmix" not in build
    if not (MPI.Is_initialized() or (deaf and "PMIX_RANK" in os.environ and "PMI_RANK" not in os.environ)):
        MPI.Init_thread(MPI.THREAD_SERIALIZED)
    if not MPI.Is_initialized() or (MPI.COMM_WORLD.size == 1 and (place.rank or (place.size or 1) > 1)):
        raise InputError(
            f"{started}, but the launcher does not belong to the library that mpi4py loaded "
            f"({MPI.get_vendor()[0]}). Use that library's mpiexec, or see docs/clusters.md. {escape}"
        )
    return World(MPI)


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
        self.proxies = [Proxy(self.connect(rank), f"rank {rank}") for rank in others]
        self.teams: set[int] = set()
        atexit.register(self.leave)

    def connect(self, rank: int) -> _Connection:
        """Rank 0 hears each rank on its own connection. The others have one, and hear their group on it too."""
        return _Connection(self.communicator, rank, rank or self._mpi.ANY_SOURCE, self._nap)

    def serve(self) -> None:
        try:
            Server(self.connect(0), f"rank {self.communicator.rank}").serve()
        except BaseException:
            traceback.print_exc()
            self._abort(1)

    def group(self, size: int) -> RankGroup:
        """This rank and its neighbours, in groups of that size. At first, all of them have to ask together."""
        from mpi4py.util.pkl5 import Intracomm  # It broadcasts objects of any size, and copies no array.

        if size not in self._groups:
            rank = self.communicator.rank
            members = self.communicator.group.Incl(range(rank - rank % size, rank - rank % size + size))
            communicator = Intracomm(self.communicator.Create_group(members))
            self._groups[size] = RankGroup(self._mpi, communicator, f"rank {rank}", crowded=self._crowded)
        return self._groups[size]

    def leave(self, kind: Any = None, error: BaseException | None = None, trace: Any = None) -> None:
        """Let the other ranks go, by force if one is deep in a solve. The arguments are `__exit__`'s."""
        proxies, self.proxies = self.proxies, []
        if not proxies or self._mpi.Is_finalized():
            return
        with deferred():
            if not any(proxy.broken for proxy in proxies):
                for proxy in proxies:
                    proxy.send(Cancel(final=True))
                # After work that ended well, a slow rank is no reason to fail the job.
                hurried = any(proxy.work for proxy in proxies)
                deadline = time.monotonic() + (_GRACE_SECONDS if hurried else 600)
                if all(proxy.drain(deadline) for proxy in proxies):
                    return
            if error and not isinstance(error, SystemExit):
                traceback.print_exception(error)
            status = getattr(error, "code", 1)
            self._abort(status if isinstance(status, int) and status else 1)

    def _abort(self, status: int) -> None:
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.2)  # The launcher drops output that it has not yet passed on.
        self._mpi.COMM_WORLD.Abort(status)


class RankTeam(ParallelTeam):
    """Ranks beyond those that the plan can use stay asleep."""

    def __init__(self, plan: Plan, make_worker: Callable[..., Worker]) -> None:
        self._others = world().proxies
        super().__init__(plan, partial(self._start, make_worker), next(_numbers))

    def _start(self, make_worker: Callable[..., Worker]) -> Worker:
        """Return rank 0's worker, while the others make theirs."""
        ranks, size, pickled = world(), self.plan.ranks_per_solve, by_value(make_worker)
        if size > 1:
            pickled = pickle.dumps(partial(_member, self._number, size, partial(_unpickled, pickled)))
        self._cancel()
        self._free()
        with deferred():  # Once one rank of a group has started, it waits for the rest.
            ranks.teams.add(self._number)
            self._cleanup.callback(self._free)
            for proxy in self._others[: self.size * size - 1]:
                proxy.send(Start(self._number, pickled, self.plan.threads))
            if size > 1:
                ranks.group(size)
        return _member(self._number, size, make_worker) if size > 1 else make_worker()

    def _start_workers(self, unknowns: float, seconds: list[float]) -> list[Proxy]:
        size = self.plan.ranks_per_solve  # The first rank of each group speaks for it.
        return list(self._others[size - 1 : self.size * size - 1 : size])

    def _free(self) -> None:
        """Ranks that are still at abandoned work need their workers, so then it is left to the next team."""
        ranks = world()
        ranks.teams.discard(self._number)
        if not any(proxy.work or proxy.broken for proxy in ranks.proxies):
            for proxy in ranks.proxies:
                proxy.send(Keep(ranks.teams))


def _member(team: int, size: int, make_worker: Callable[..., Worker]) -> Member:
    ranks = _world()

    def notify() -> None:
        for offset in range(1, size):
            ranks.connect(ranks.communicator.rank + offset).send(Follow(team))

    return Member(ranks.group(size), make_worker, notify)


def _unpickled(make_worker: bytes, group: RankGroup) -> Worker:
    """A rank unpickles only as a member of its group, so that the others hear of a failure."""
    return pickle.loads(make_worker)(group)


class _Connection:
    """MPI's own waits spin, so a long message is sent only once its receiver has taken its list of sizes."""

    def __init__(self, communicator: Any, rank: int, sender: int, nap: float) -> None:
        self._communicator, self._rank, self._sender, self._nap = communicator, rank, sender, nap

    def send(self, message: Any) -> None:
        parts = pack(message)
        if sum(map(len, parts)) <= _SHORT_BYTES:
            self._communicator.send(message, self._rank, _SHORT)
            return
        sizes = self._communicator.issend([len(part) for part in parts], self._rank, _SHORT)
        wait(sizes.Test, math.inf, self._nap)
        for piece in pieces(parts, _PIECE):
            self._communicator.Send(piece, self._rank, _LONG)

    def poll(self, seconds: float) -> bool:
        def arrived() -> bool:
            # The first probe may only make the progress by which the second finds the message.
            return any(self._communicator.Iprobe(self._sender, _SHORT) for _ in range(2))

        return wait(arrived, seconds, self._nap)

    def recv(self) -> Any:
        self.poll(math.inf)
        message = self._communicator.recv(source=self._sender, tag=_SHORT)
        if not isinstance(message, list):
            return message
        return unpack(message, _PIECE, lambda piece: self._communicator.Recv(piece, self._rank, _LONG))


def nap_seconds(ranks: int) -> float:
    """How long a waiting rank sleeps. Rank 0 serves them one by one, so the more there are, the shorter."""
    return min(max(0.01 / ranks, _SHORTEST_NAP), _LONGEST_NAP)
