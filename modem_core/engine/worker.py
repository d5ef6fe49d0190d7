"""A worker: the current model, and the fields of the tasks that were assigned to it."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from modem_core.contracts import Array, Group, Inverse, Job, Model, Operator, Reply, Solver, System, Task
from modem_core.engine.dataset import Dataset
from modem_core.engine.field_store import FieldStore
from modem_core.errors import ModemError, SolveError
from modem_core.maps import Linearisation, Map
from modem_core.resources import return_freed_memory

_LARGE = 500_000
"""Unknowns, beyond which memory matters more than the time to get it back."""


class FieldWorker:
    """Runs the functions of `jobs`."""

    def __init__(
        self, prior: Model, datasets: Sequence[Dataset], built: Sequence[Sequence[System]] | None = None
    ) -> None:
        """`built` are the systems of each dataset, if this process has them already."""
        built = built or [each.discretise(prior) for each in datasets]
        pairs = [(system, each.solver) for each, own in zip(datasets, built, strict=True) for system in own]
        self.systems: list[System] = [system for system, _ in pairs]
        self.solvers: list[Solver] = [solver for _, solver in pairs]
        self.n_properties = prior.size
        self.fields = FieldStore()
        """By task and role: 'forward', 'adjoint' or 'tangent'."""
        self._properties = np.empty(0)
        self._coefficients: dict[Map, Linearisation] = {}
        self._inverses: dict[int, Inverse] = {}
        self._solves = self._iterations = 0

    def run(self, job: Job, task: Task, shared: Any, own: Any) -> Reply:
        started, self._solves, self._iterations = time.process_time(), 0, 0
        try:
            result = job(self, task, shared, own)
        except SolveError as error:
            raise SolveError(f"{self.systems[task.system].label}: {error}") from error
        except MemoryError as error:
            advice = "use fewer processes on each machine, or lower `field_memory` in [parallel]"
            raise ModemError(f"{self.systems[task.system].label}: out of memory; {advice}") from error
        return Reply(result, self._solves, self._iterations, time.process_time() - started)

    def use(self, properties: Array) -> None:
        """Make `properties` the current model."""
        if properties is not self._properties and not np.array_equal(properties, self._properties):
            self._coefficients.clear()
            self._inverses.clear()
            if sum(system.size for system in self.systems) > _LARGE:
                return_freed_memory()
        self._properties = properties

    def coefficients(self, index: int) -> list[Linearisation]:
        """π and its derivatives for each coupling of a system, evaluated once per model."""
        maps = [coupling.coefficient for coupling in self.systems[index].couplings]
        for each in maps:
            if each not in self._coefficients:
                self._coefficients[each] = each.linearise(self._properties)
        return [self._coefficients[each] for each in maps]

    def operator(self, index: int) -> Operator:
        return Operator(self.systems[index], [coefficient.value for coefficient in self.coefficients(index)])

    def solve(
        self, index: int, rhs: Array, slack: float, *, transpose: bool = False, guess: Array | None = None
    ) -> Array:
        """Apply S⁻¹ or S⁻ᵀ of one system to the last axis of `rhs`."""
        if index not in self._inverses:
            # Beyond the budget factors would outgrow what spilling saves, so they are made again when needed.
            for system in self.fields.spilt_systems():
                self.release(system)
            self._inverses[index] = self.solvers[index].prepare(self.operator(index))
        rows = np.ascontiguousarray(rhs, complex).reshape(-1, rhs.shape[-1])
        guess = None if guess is None else guess.reshape(rows.shape)
        fields, iterations = self._inverses[index].solve(rows, transpose=transpose, guess=guess, slack=slack)
        if not np.isfinite(fields.sum()):
            raise SolveError("the solver returned a field that is not finite")
        self._solves += len(rows)
        self._iterations += iterations
        return fields.reshape(rhs.shape)

    def release(self, index: int) -> None:
        """Free the factors of one system."""
        self._inverses.pop(index, None)


@dataclass(frozen=True)
class Blueprint:
    """Makes a `FieldWorker`. Systems cannot be pickled, so in another process it builds its own."""

    prior: Model
    datasets: Sequence[Dataset]
    built: Sequence[Sequence[System]] | None = None

    def __call__(self, group: Group | None = None) -> FieldWorker:
        """With a `group`, the worker has only this rank's part of each system."""
        if group is None:
            return FieldWorker(self.prior, self.datasets, self.built)
        parts = [each.discretise(self.prior, group) for each in self.datasets]
        return FieldWorker(self.prior, self.datasets, parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Blueprint, (self.prior, self.datasets)


# Jobs with which a scheduler looks after its workers.


def reset_fields(worker: FieldWorker, task: Task, shared: tuple[float, Path | None], own: None) -> None:
    """Start with no fields, with a budget for them in bytes, and with a folder for those beyond it."""
    worker.fields = FieldStore(*shared)


def count_unknowns(worker: FieldWorker, task: Task, shared: None, own: None) -> int:
    """Return the unknowns of a task, which stand for its cost until that has been measured."""
    return worker.systems[task.system].size * (task.stop - task.start)


def has_field(worker: FieldWorker, task: Task, shared: None, own: None) -> bool:
    """Return whether the task's next forward solve has a field to start from."""
    return (task, "forward") in worker.fields


def export_fields(worker: FieldWorker, task: Task, shared: None, own: None) -> dict[str, Array]:
    """Give up a task, and return its fields by role."""
    roles = [role for owner, role in worker.fields if owner == task]
    worker.release(task.system)
    return {role: worker.fields.pop((task, role)) for role in roles}


def import_fields(worker: FieldWorker, task: Task, shared: None, own: dict[str, Array]) -> None:
    """Take the fields from `export_fields`, to start the next solves from."""
    for role, field in own.items():
        worker.fields[task, role] = field
