"""The schedulers that share the work among processes, and their options: the `[parallel]` table."""

from __future__ import annotations

import os
import sys
from abc import abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import Field, NonNegativeFloat, PositiveInt, ValidationInfo, field_validator

from modem_core.contracts import Scheduler, Team, Worker
from modem_core.errors import InputError
from modem_core.launch import launch
from modem_core.resources import asked_threads, count_cores, total_memory

if TYPE_CHECKING:
    from modem_core.schedulers.team import Plan


class Parallel(Scheduler):
    """What the schedulers of local processes and of MPI ranks share."""

    workers: PositiveInt | None = Field(
        None, description="local processes; by default the cores available. Under mpiexec the ranks are used"
    )
    threads: PositiveInt | None = Field(
        None,
        description="most threads in a process; by default OMP_NUM_THREADS, or else its share of the cores "
        "(under mpiexec: Slurm's --cpus-per-task, or 1)",
    )
    ranks_per_solve: PositiveInt = Field(
        1, description="MPI ranks that share each solve and its memory, if the method can split it"
    )
    field_memory: NonNegativeFloat | None = Field(
        None,
        description="GB of stored fields that each process keeps in memory, the rest going to disk; "
        "by default half its share of the machine's memory",
    )
    scratch: Path | None = Field(None, description="folder for fields on disk; by default TMPDIR")
    start_method: Literal["fork", "spawn"] | None = Field(
        None, description="how local processes start; by default `fork` on Linux and `spawn` elsewhere"
    )

    @field_validator("scratch")
    @classmethod
    def _folder(cls, path: Path | None, info: ValidationInfo) -> Path | None:
        if path is not None:
            path = ((info.context or {}).get("folder", Path()) / path.expanduser()).absolute()
            if not path.is_dir():
                raise ValueError(f"there is no folder {path}")
        return path

    @abstractmethod
    def uses_ranks(self) -> bool: ...

    def plan(self, n_sources: int) -> Plan:
        """Decide how many processes and threads a problem gets."""
        from modem_core.schedulers.mpi import world
        from modem_core.schedulers.team import Plan

        asked = self.threads or asked_threads("OMP_NUM_THREADS", "NUMBA_NUM_THREADS")
        if self.uses_ranks():
            ranks = None if _single_rank() else world()
            processes = min(self._groups(ranks.size if ranks else 1), n_sources)
            on_machine = min(ranks.on_machine if ranks else 1, processes * self.ranks_per_solve)
            # By MPI's custom a rank is one core, unless the job asks for more.
            asked = asked or asked_threads("SLURM_CPUS_PER_TASK") or 1
            spare = ranks.cores if ranks else count_cores()
        else:
            if (size := self.ranks_per_solve) > 1:
                raise InputError(
                    f"ranks_per_solve = {size} needs MPI ranks, not local processes; start the run with "
                    f"`mpiexec -n {size}`, or set it to 1 in [parallel]"
                )
            processes = on_machine = min(self.workers or count_cores(), n_sources)
            spare = max(1, count_cores() // processes)
        budget = total_memory() / on_machine / 2 if self.field_memory is None else 1e9 * self.field_memory
        threads = min(asked or spare, spare) if self.ranks_per_solve == 1 else 1
        return Plan(
            processes, threads, budget, self.scratch, on_machine, self.uses_ranks(), self.ranks_per_solve
        )

    def _groups(self, ranks: int) -> int:
        size = self.ranks_per_solve
        if ranks % size:
            raise InputError(
                f"ranks_per_solve = {size} needs a multiple of {size} MPI ranks, but this job has {ranks}"
            )
        return ranks // size

    def start(self, make_worker: Callable[..., Worker], n_sources: int) -> Team:
        from modem_core.schedulers.local import LocalTeam
        from modem_core.schedulers.mpi import RankTeam

        plan = self.plan(max(n_sources, 1))
        if plan.ranks and not _single_rank():
            return RankTeam(plan, make_worker)
        # Apple's libraries and MPI's network drivers do not survive a fork.
        forkable = hasattr(os, "fork") and sys.platform == "linux" and "mpi4py.MPI" not in sys.modules
        method = self.start_method or ("fork" if forkable else "spawn")
        if method == "fork" and not hasattr(os, "fork"):
            raise InputError('this system cannot fork; leave out start_method = "fork" in [parallel]')
        return LocalTeam(plan, make_worker, method, eager=self.workers is not None)


def _single_rank() -> bool:
    """`mpiexec -n 1` has nobody to talk to, and needs no MPI."""
    place = launch()
    return place is not None and place.size == 1


class Automatic(Parallel):
    """MPI ranks under mpiexec or srun, and otherwise local processes."""

    name = "auto"

    def uses_ranks(self) -> bool:
        return launch() is not None


class Local(Parallel):
    """Processes on this machine, also for each rank of an MPI program of your own."""

    name = "local"

    def uses_ranks(self) -> bool:
        return False


class Mpi(Parallel):
    """MPI ranks, for a launcher that `auto` does not recognise."""

    name = "mpi"

    def uses_ranks(self) -> bool:
        return True
