"""All tasks in the calling process."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

from modem_core.contracts import Job, Reply, Scheduler, Task, Team, Worker


class Serial(Scheduler):
    """One task after another, in this process."""

    name = "serial"

    def start(self, make_worker: Callable[[], Worker], n_sources: int) -> Team:
        return _Alone(make_worker())


class _Alone:
    size = 1

    def __init__(self, worker: Worker) -> None:
        self._worker = worker

    def map(self, job: Job, shared: Any, own: Mapping[Task, Any]) -> Iterator[Reply]:
        return (self._worker.run(job, task, shared, part) for task, part in own.items())

    def close(self) -> None:
        del self._worker
