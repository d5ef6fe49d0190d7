"""The scheduler of a run that names none."""

from collections.abc import Callable

from pydantic import Field, PositiveInt

from modem_core.contracts import Scheduler, Team, Worker
from modem_core.schedulers.serial import Serial


class Automatic(Scheduler):
    """MPI ranks under mpiexec, and otherwise local processes."""

    name = "auto"

    workers: PositiveInt | None = Field(None, description="local processes; by default the cores available")

    def start(self, make_worker: Callable[[], Worker], n_sources: int) -> Team:
        return Serial().start(make_worker, n_sources)
