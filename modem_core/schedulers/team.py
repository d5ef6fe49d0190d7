"""The team of local processes or of MPI ranks (Kelbert et al. 2014, §4). The leading process works too.

A task stays with one worker, so that only models, samples and gradients travel. If the measured times show
that another deal would be clearly faster, tasks move, and their fields with them, so no result changes.
"""

from __future__ import annotations

import itertools
import signal
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from modem_core import interrupts
from modem_core.contracts import Job, Reply, Task, Worker
from modem_core.engine.jobs import forward
from modem_core.engine.worker import furnish, hand_over, take_over, weigh
from modem_core.errors import SolveError
from modem_core.resources import limited_threads
from modem_core.schedulers import balance
from modem_core.schedulers.channel import Work
from modem_core.schedulers.link import Link

_MEMORY = 0.85
"""The weight that a task's earlier times keep at each sweep."""
_WORTH_MOVING = 0.04, 0.01
"""Tasks move only to save at least this share of a sweep, and these seconds."""

_ANY_TASK = Task(0, 0, 0)
_numbers = itertools.count()


@dataclass(frozen=True)
class Plan:
    """How a run is spread over the machines."""

    processes: int
    """That work on a task each. With `ranks_per_solve`, each stands for a group of that many."""
    threads: int
    """In each process."""
    field_memory: float
    """Bytes of stored fields that each process may keep in memory."""
    scratch: Path | None
    on_machine: int
    """How many of the processes share the leader's machine."""
    ranks: bool = False
    """Whether they are MPI ranks."""
    ranks_per_solve: int = 1


class Pool(Protocol):
    """The processes besides the leader."""

    @property
    def links(self) -> Sequence[Link]:
        """To all of them, whether or not they work for this team."""

    def prepare(self, team: int, plan: Plan, make_worker: Callable[[], Worker]) -> Worker:
        """Return the leader's own worker. Others may make theirs meanwhile."""

    def recruit(self, worker: Worker, unknowns: int, seconds: Sequence[float]) -> Sequence[Link]:
        """Return the links to the team's other workers, or none if they would not yet pay.

        `worker` is the leader's, `unknowns` are those of a sweep, and `seconds` the times of sweeps so far.
        """

    def release(self) -> None: ...


class Crew:
    """A `Team`. Worker 0 is the calling process."""

    def __init__(self, plan: Plan, make_worker: Callable[[], Worker], pool: Pool) -> None:
        self.plan, self.size = plan, plan.processes
        self.owners: dict[Task, int] = {}
        self.links: Sequence[Link] = ()
        """To workers 1, 2, …"""
        self._pool, self._number = pool, next(_numbers)
        self._weights: dict[Task, float] = {}
        self._costs: dict[Task, float] = {}
        self._seconds: list[float] = []
        with ExitStack() as stack:
            stack.enter_context(limited_threads(plan.threads))
            stack.callback(pool.release)
            self._worker = pool.prepare(self._number, plan, make_worker)
            self._ask(0, furnish, _ANY_TASK, shared=(plan.field_memory, plan.scratch))
            self._cleanup = stack.pop_all()

    def map(self, job: Job, shared: Any, own: Mapping[Task, Any]) -> Iterator[Reply]:
        new = {task: self._ask(0, weigh, task) for task in own if task not in self.owners}
        self._weights |= new
        # Only a new model reaches every worker, and it voids their factors anyway.
        if job is forward:
            self._rearrange()
        self.owners |= balance.deal(new, 1 + len(self.links))
        spent = {}
        for task, reply in zip(own, self._sweep(job, shared, own, self.owners), strict=True):
            spent[task] = reply.seconds
            if len(spent) == len(own):
                self._note(spent)
            yield reply

    def close(self) -> None:
        self._cleanup.close()
        vars(self).pop("_worker", None)

    def _sweep(
        self, job: Job, shared: Any, own: Mapping[Task, Any], owners: Mapping[Task, int]
    ) -> Iterator[Reply]:
        shares: list[dict[Task, Any]] = [{} for _ in range(1 + len(self.links))]
        for task, part in own.items():
            shares[owners[task]][task] = part
        self._halt()
        given = {}
        for link, share in zip(self.links, shares[1:], strict=True):
            if share:
                given[link] = Work(self._number, job, shared, share)
                link.give(given[link])

        waiting, finished = deque(shares[0].items()), deque[Reply]()

        def work() -> None:
            task, part = waiting.popleft()
            with self._watching():
                finished.append(self._worker.run(job, task, shared, part))
            self._check()

        for task in own:
            if owners[task] == 0:
                if not finished:
                    work()
                yield finished.popleft()
                continue
            link = self.links[owners[task] - 1]
            if link.work is not given[link]:
                raise RuntimeError("a sweep was started before an earlier one had been read to its end")
            while not link.done:
                if waiting:
                    work()
                else:
                    link.listen(0.1)
                    self._check()
            yield link.reply()

    def _halt(self) -> None:
        for link in self._pool.links:
            link.halt()

    def _check(self, *, fatal_only: bool = False) -> None:
        """Raise whatever has gone wrong in any other process."""
        interrupts.check()
        for link in self._pool.links:
            link.listen()
            failure = link.work and link.done and link.done.failure
            if failure and not (fatal_only and isinstance(failure, SolveError)):
                raise failure

    @contextmanager
    def _watching(self) -> Iterator[None]:
        """Look at the others twice a second, so that a death is not noticed only after a long solve."""
        if not self._pool.links or signal.getsignal(signal.SIGALRM) != signal.SIG_DFL:
            yield
            return

        def look(number: int, frame: Any) -> None:
            self._check(fatal_only=True)
            signal.setitimer(signal.ITIMER_REAL, 0.5)

        with interrupts.handling([signal.SIGALRM], look):
            try:
                if signal.getsignal(signal.SIGALRM) is look:
                    signal.setitimer(signal.ITIMER_REAL, 0.5)
                yield
            finally:
                signal.setitimer(signal.ITIMER_REAL, 0)

    def _ask(self, worker: int, job: Job, task: Task, *, shared: Any = None, own: Any = None) -> Any:
        if worker == 0:
            self._halt()  # The rest of its group may still be at another team's abandoned work.
            return self._worker.run(job, task, shared, own).result
        return next(self._sweep(job, shared, {task: own}, {task: worker})).result

    def _rearrange(self) -> None:
        """Bring in the other workers when they begin to pay, and keep the work evenly spread."""
        if not self.links and self.size > 1 and self._recruit():
            self._move(balance.deal({task: self._weights[task] for task in self.owners}, self.size))
        # The fields of a group stay where they are: they are not meant to fit in the leader, on their way.
        movable = self.links and self.plan.ranks_per_solve == 1
        if movable and self._costs and self._costs.keys() == self.owners.keys():
            better = balance.improve(self.owners, self._costs, self.size)
            now, then = (
                max(balance.loads_of(each, self._costs, self.size)) for each in (self.owners, better)
            )
            share, seconds = _WORTH_MOVING
            if now - then > max(share * now, seconds):
                self._move(better)

    def _recruit(self) -> bool:
        self.links = self._pool.recruit(self._worker, int(sum(self._weights.values())), self._seconds)
        seats = {Task(0, seat, seat): seat for seat in range(1, 1 + len(self.links))}
        list(self._sweep(furnish, (self.plan.field_memory, self.plan.scratch), dict.fromkeys(seats), seats))
        return bool(self.links)

    def _move(self, owners: Mapping[Task, int]) -> None:
        for task, owner in owners.items():
            if owner != self.owners[task]:
                self._ask(owner, take_over, task, own=self._ask(self.owners[task], hand_over, task))
                self.owners[task] = owner

    def _note(self, spent: Mapping[Task, float]) -> None:
        # The first sweep also loads libraries and compiles, which says nothing about its tasks.
        if self._seconds:
            for task, seconds in spent.items():
                self._costs[task] = _MEMORY * self._costs.get(task, seconds) + (1 - _MEMORY) * seconds
        self._seconds.append(sum(spent.values()))
