"""Schedulers, which assign the solves to workers (Kelbert et al. 2014, §4)."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

from modem_core.contracts.component import Component
from modem_core.jet import Array

Job = Callable[..., Any]
"""A function of the engine, sent by name, that a worker applies to the fields of one task."""


class Task(NamedTuple):
    """Some consecutive sources of one system."""

    system: int
    start: int
    stop: int

    @property
    def sources(self) -> slice:
        return slice(self.start, self.stop)


class Reply(NamedTuple):
    """A job's result for one task, and what it cost."""

    result: Any
    solves: int
    iterations: int
    seconds: float


class Worker(Protocol):
    """Holds the fields of the tasks that it is given."""

    def run(self, job: Job, task: Task, shared: Any, own: Any) -> Reply: ...


class Group(Protocol):
    """Ranks that share each solve, and together are one worker. All of them make each call, in one order.

    If one of them fails, the next call raises on the others.
    """

    @property
    def rank(self) -> int: ...

    @property
    def size(self) -> int: ...

    def gather(self, values: Any) -> Array:
        """Return a few numbers from every rank, with one more axis in front, for the ranks."""

    def add(self, array: Array) -> None:
        """Replace a contiguous array by its sum over the ranks."""

    def exchange(self, sends: Mapping[int, Array], receives: Mapping[int, Array]) -> None:
        """Send contiguous arrays to some other ranks, and fill arrays from some."""


class Team(Protocol):
    """Workers. A task stays with one of them, so that its fields serve later jobs."""

    @property
    def size(self) -> int: ...

    def map(self, job: Job, shared: Any, own: Mapping[Task, Any]) -> Iterator[Reply]:
        """Run a job on each task of `own`, and yield the replies in that order, so that sums never vary."""

    def close(self) -> None: ...


class Scheduler(Component):
    """Starts a team."""

    @abstractmethod
    def start(self, make_worker: Callable[..., Worker], n_sources: int) -> Team:
        """Call `make_worker` (which can be pickled) once in each working process.

        Given a `Group`, it makes one rank's part of a worker. More than `n_sources` workers cannot be kept busy.
        """
