"""How much memory an inversion will need, before it starts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

from modem_core.contracts import System
from modem_core.engine.reduced import Reduced, reduce
from modem_core.engine.simulation import divide
from modem_core.errors import InputError
from modem_core.resources import total_memory
from modem_core.runs.run import Run
from modem_core.schedulers import balance
from modem_core.schedulers.automatic import Parallel
from modem_core.schedulers.team import Plan

__all__ = ["MemoryEstimate", "estimate_memory"]

# Bytes, fitted to the peaks that benchmarks/scaling.py measures.
_PYTHON = 200e6
"""The interpreter, its libraries and the kernels' compiler."""
_SYSTEM = 300
"""Per unknown of the largest system: the mesh, its maps, and the work space of an iterative solver."""
_THREAD = 100
"""Per unknown, for each further thread."""
_SEARCH = 8 * 100
"""Per parameter: the search's vectors, on the first process."""
_DATUM = 600
_WHOLE_MODEL = 8 * 5
"""Per parameter, on each rank of a group: models and gradients, which are not split."""
_GHOSTS = 1.1
"""What ghost rows and buffers add to a rank's share."""


@dataclass(frozen=True)
class MemoryEstimate:
    """Bytes at the peak of a search by gradients. Stored Jacobians and Hessian blocks come on top."""

    plan: Plan
    processes: Sequence[float]
    """For each process, the first being the one that runs the search."""
    on_disk: float
    """Of stored fields beyond the budget, over all processes."""
    available: float
    """On this machine."""

    @property
    def on_machine(self) -> float:
        return sum(self.processes[: self.plan.on_machine])

    @property
    def warning(self) -> str:
        """A sentence if the run is unlikely to fit, or else nothing."""
        if self.on_machine <= self.available:
            return ""
        return (
            f"this run may need {_size(self.on_machine)} of memory on a machine that has "
            f"{_size(self.available)}; use fewer processes on it, or lower `field_memory` in [parallel]"
        )

    def __str__(self) -> str:
        plan = self.plan
        one, many = ("MPI rank", "MPI ranks") if plan.ranks else ("process", "processes")
        count = len(self.processes)
        team = f"{count} {one if count == 1 else many}"
        team += f", {plan.ranks_per_solve} to each solve" if plan.ranks_per_solve > 1 else ""
        threads = f" with {plan.threads} threads" if plan.threads > 1 else ""
        each = f" (at most {_size(max(self.processes))} each)" if count > 1 else ""
        disk = f", and {_size(self.on_disk)} of fields on disk" if self.on_disk else ""
        return f"about {_size(sum(self.processes))} of memory in {team}{threads}{each}{disk}"


def estimate_memory(run: Run, systems: Sequence[System] | None = None) -> MemoryEstimate:
    """Estimate the memory of inverting a run. Give its `systems`, if at hand, to save building them."""
    if systems is None:
        systems = [system for dataset in run.datasets for system in dataset.discretise(run.prior)]
    if isinstance(run.scheduler, Parallel):
        plan = run.scheduler.plan(sum(system.n_sources for system in systems))
    else:
        plan = Plan(1, 1, math.inf, None, 1)

    largest = max(system.size for system in systems)
    batch = max(system.size * min(system.batch, system.n_sources) for system in systems)
    # A solve has its right-hand side, its guess and a product or two alive, each of complex numbers.
    solving = (_SYSTEM + _THREAD * (plan.threads - 1)) * largest + 4 * 16 * batch
    ranks = plan.ranks_per_solve
    share, unsplit = (1.0, 0) if ranks == 1 else (_GHOSTS / ranks, _WHOLE_MODEL * run.prior.size)
    common = _PYTHON + unsplit + share * solving

    systems = _kept_systems(run, systems)
    tasks = {
        task: systems[task.system].size * (task.stop - task.start) for task in divide(systems, plan.processes)
    }
    owners = balance.assign(tasks, plan.processes)
    processes, on_disk = [], 0.0
    for process in range(plan.processes):
        own = [task for task in tasks if owners[task] == process]
        fields = share * 2 * 16 * sum(tasks[task] for task in own)  # Forward and adjoint.
        kept = min(fields, plan.field_memory)
        # Systems whose fields are on disk keep no factors, but for the one that is being solved.
        each = [share * _factors(run, systems[index]) for index in {task.system for task in own}]
        factors = max([sum(each) * kept / max(fields, 1), *each])
        processes += [common + kept + factors + 8 * run.prior.size * len(own)]
        processes += [common + kept + factors] * (ranks - 1)
        on_disk += ranks * (fields - kept)
    processes[0] += _SEARCH * run.prior.size + _DATUM * sum(map(len, run.surveys))
    return MemoryEstimate(plan, processes, on_disk, total_memory())


def _kept_systems(run: Run, whole: Sequence[System]) -> Sequence[System]:
    """Those whose fields an inversion keeps. With reduced grids, the whole ones are only solved in passing."""
    datasets = [reduce(each, run.start, 0) for each in run.datasets]
    if any(isinstance(each, Reduced) for each in datasets):
        with suppress(InputError):
            return [system for each in datasets for system in each.discretise(run.prior)]
    return whole


def _factors(run: Run, system: System) -> float:
    """Bytes that a solver keeps for one system."""
    n = system.size
    if any(dataset.solver.iterative for dataset in run.datasets):
        return 60 * n  # The factors of the side walls, and what the allocator fails to give back.
    flat = min(run.prior.grid.shape) == 1
    return 20 * (2 * n * math.log2(n + 1) if flat else 2 * n**1.5)


def _size(count: float) -> str:
    return f"{count / 1e9:.1f} GB" if count >= 1e9 else f"{count / 1e6:.{0 if count >= 1e7 else 1}f} MB"
