"""The team of local processes or of MPI ranks (Kelbert et al. 2014, §4). The leading process works too.

A task stays with one worker, so that only models, samples and gradients travel. If the measured times show
that another assignment would be clearly faster, tasks move, and their fields with them, so no result changes.
"""

from __future__ import annotations

import signal
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from modem_core import interrupts
from modem_core.contracts import Job, Reply, Task, Worker
from modem_core.engine.jobs import forward
from modem_core.engine.worker import count_unknowns, export_fields, import_fields, reset_fields
from modem_core.errors import SolveError
from modem_core.resources import limited_threads
from modem_core.schedulers import balance
from modem_core.schedulers.protocol import Work
from modem_core.schedulers.remote import Proxy

_MEMORY = 0.85
"""The weight that a task's earlier times keep at each sweep."""
_WORTH_MOVING = 0.04, 0.01
"""Tasks move only to save at least this share of a sweep, and these seconds."""

_ANY_TASK = Task(0, 0, 0)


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


class ParallelTeam(ABC):
    """A `Team`. Worker 0 is the calling process. `number` tells teams apart that share their processes."""

    _others: Sequence[Proxy] = ()
    """All processes besides the leader, whether or not they work for this team."""

    def __init__(self, plan: Plan, make_worker: Callable[[], Worker], number: int = 0) -> None:
        self.plan, self.size, self._number = plan, plan.processes, number
        self.owners: dict[Task, int] = {}
        self._proxies: list[Proxy] = []
        """For workers 1, 2, …"""
        self._unknowns: dict[Task, float] = {}
        self._costs: dict[Task, float] = {}
        self._seconds: list[float] = []
        with ExitStack() as self._cleanup:
            self._cleanup.enter_context(limited_threads(plan.threads))
            self._worker = make_worker()
            self._ask(0, reset_fields, _ANY_TASK, shared=(plan.field_memory, plan.scratch))
            self._cleanup = self._cleanup.pop_all()

    @abstractmethod
    def _start_workers(self, unknowns: float, seconds: list[float]) -> list[Proxy]:
        """Return workers 1, 2, …, or none if they would not yet pay, given the sweeps' size and times so far."""

    def map(self, job: Job, shared: Any, own: Mapping[Task, Any]) -> Iterator[Reply]:
        new = {task: self._ask(0, count_unknowns, task) for task in own if task not in self.owners}
        self._unknowns |= new
        # Only a new model reaches every worker, and it voids their factors anyway.
        if job is forward:
            self._rebalance()
        self.owners |= balance.assign(new, 1 + len(self._proxies))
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
        shares: list[dict[Task, Any]] = [{} for _ in range(1 + len(self._proxies))]
        for task, part in own.items():
            shares[owners[task]][task] = part
        self._cancel()
        given = [Work(self._number, job, shared, share) for share in shares]
        for proxy, each in zip(self._proxies, given[1:], strict=True):
            if each.own:
                proxy.send(each)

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
            proxy = self._proxies[owners[task] - 1]
            if proxy.work is not given[owners[task]]:
                raise RuntimeError("a sweep was started before an earlier one had been read to its end")
            while not proxy.done:
                if waiting:
                    work()
                else:
                    proxy.listen(0.1)
                    self._check()
            yield proxy.reply()

    def _cancel(self) -> None:
        for proxy in self._others:
            proxy.cancel()

    def _check(self, *, fatal_only: bool = False) -> None:
        """Raise whatever has gone wrong in any other process."""
        interrupts.check()
        for proxy in self._others:
            proxy.listen()
            failure = proxy.work and proxy.done and proxy.done.failure
            if failure and not (fatal_only and isinstance(failure, SolveError)):
                raise failure

    @contextmanager
    def _watching(self) -> Iterator[None]:
        """Look at the others twice a second, so that a death is not noticed only after a long solve."""
        # Windows has no such timer, and the user's script may have taken it.
        free = hasattr(signal, "SIGALRM") and signal.getsignal(signal.SIGALRM) == signal.SIG_DFL
        if not (free and self._others):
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
            self._cancel()  # The rest of its group may still be at another team's abandoned work.
            return self._worker.run(job, task, shared, own).result
        return next(self._sweep(job, shared, {task: own}, {task: worker})).result

    def _rebalance(self) -> None:
        """Bring in the other workers when they begin to pay, and keep the work evenly spread."""
        if not self._proxies and self.size > 1:
            self._proxies = self._start_workers(sum(self._unknowns.values()), self._seconds)
            each = {Task(0, number, number): number for number in range(1, 1 + len(self._proxies))}
            list(self._sweep(reset_fields, (self.plan.field_memory, self.plan.scratch), each, each))
            self._move(balance.assign({task: self._unknowns[task] for task in self.owners}, 1 + len(each)))
        # The fields of a group stay where they are: they are not meant to fit in the leader, on their way.
        movable = self._proxies and self.plan.ranks_per_solve == 1
        if movable and self._costs and self._costs.keys() == self.owners.keys():
            better = balance.improve(self.owners, self._costs, self.size)
            now, then = (
                max(balance.loads_of(each, self._costs, self.size)) for each in (self.owners, better)
            )
            share, seconds = _WORTH_MOVING
            if now - then > max(share * now, seconds):
                self._move(better)

    def _move(self, owners: Mapping[Task, int]) -> None:
        for task, owner in owners.items():
            if owner != self.owners[task]:
                self._ask(owner, import_fields, task, own=self._ask(self.owners[task], export_fields, task))
                self.owners[task] = owner

    def _note(self, spent: Mapping[Task, float]) -> None:
        # The first sweep also loads libraries and compiles, which says nothing about its tasks.
        if self._seconds:
            for task, seconds in spent.items():
                self._costs[task] = _MEMORY * self._costs.get(task, seconds) + (1 - _MEMORY) * seconds
        self._seconds.append(sum(spent.values()))
