"""What workers do with the fields of one task. Only models, samples and gradients go in and out.

With the flux f = V e + primary, a change δπ changes the field by δe = S⁻¹ P δπ, where P δπ = −U (δπ ∘ f)
(Egbert & Kelbert 2012, eq. 28). Weights w on the samples stand for the real number Re Σ w Λ e.
Fields are (sources, unknowns), with one more axis in front for a block of vectors.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from modem_core.contracts import Array, Task
from modem_core.engine.worker import FieldWorker


def forward(worker: FieldWorker, task: Task, shared: tuple[Array, float, bool], own: None) -> Array:
    """Solve for a new model, starting from the task's last field, and return the samples Λ e."""
    properties, slack, keep = shared
    worker.use(properties)
    system, operator = worker.systems[task.system], worker.operator(task.system)
    shape = (task.stop - task.start, system.size)
    rhs = system.sources(task.sources) if system.sources else np.zeros(shape, complex)
    for coupling, coefficient in zip(system.couplings, operator.coefficients, strict=True):
        if coupling.primary:
            background = coupling.background() if callable(coupling.background) else coupling.background
            rhs = rhs - apply(coupling.left, (coefficient - background) * coupling.primary(task.sources))
    guess = worker.fields.pop((task, "forward"), None)
    if guess is None and system.guess and worker.solvers[task.system].iterative:
        guess = system.guess(operator, task.sources)
    field = worker.solve(task.system, rhs, slack, guess=guess)
    if keep:
        worker.fields[task, "forward"] = field
    elif task.stop == system.n_sources:
        worker.release(task.system)
    return apply(system.sampling, field)


def tangent(worker: FieldWorker, task: Task, shared: tuple[Array | None, float, bool], own: Array) -> Array:
    """Return Λ S⁻¹ P δp for a block of model changes: the shared ones, or else the task's own."""
    changes, slack, keep = shared
    system = worker.systems[task.system]
    rhs = scattered(worker, task, own if changes is None else changes, fluxes(worker, task))
    field = worker.solve(task.system, rhs, slack)
    if keep:
        worker.fields[task, "tangent"] = field
    return apply(system.sampling, field)


def adjoint(worker: FieldWorker, task: Task, shared: tuple[float, bool], weights: Array) -> Array:
    """Return Re Pᵀ S⁻ᵀ Λᵀ w for a block of weights. The misfit's own adjoint field is kept."""
    slack, keep = shared
    rhs = apply(worker.systems[task.system].sampling, weights, transpose=True)
    guess = worker.fields.pop((task, "adjoint"), None) if keep else None
    field = worker.solve(task.system, rhs, slack, transpose=True, guess=guess)
    if keep:
        worker.fields[task, "adjoint"] = field
    return gradients(worker, task, field, fluxes(worker, task))


def second_adjoint(worker: FieldWorker, task: Task, shared: tuple[Array, float], weights: Array) -> Array:
    """Return how `adjoint`'s kept result changes with the weights and with `tangent`'s last changes.

    This is the second solve of a Hessian product (Pankratov & Kuvshinov 2015).
    """
    changes, slack = shared
    system, coefficients = worker.systems[task.system], worker.coefficients(task.system)
    field_changes, kept = worker.fields.pop((task, "tangent")), worker.fields[task, "adjoint"][0]
    duals = [apply(coupling.left, kept, transpose=True) for coupling in system.couplings]

    rhs = apply(system.sampling, weights, transpose=True)
    for coupling, change, dual in zip(system.couplings, _pushed(worker, task, changes), duals, strict=True):
        rhs = rhs - apply(coupling.right, change * dual, transpose=True)
    field, flux_by_coupling = worker.solve(task.system, rhs, slack, transpose=True), fluxes(worker, task)
    result = gradients(worker, task, field, flux_by_coupling)

    for coupling, coefficient, dual, flux in zip(
        system.couplings, coefficients, duals, flux_by_coupling, strict=True
    ):
        for row, change, field_change in zip(result, changes, field_changes, strict=True):
            row += coefficient.pull(_overlap(dual, apply(coupling.right, field_change)))
            if coefficient.curvature:
                row += coefficient.curvature(_overlap(dual, flux), change)
    return result


def fluxes(worker: FieldWorker, task: Task) -> list[Array]:
    """V e plus the primary field, for each coupling."""
    field, found = worker.fields[task, "forward"], []
    for coupling in worker.systems[task.system].couplings:
        flux = apply(coupling.right, field)
        found.append(flux + coupling.primary(task.sources) if coupling.primary else flux)
    return found


def apply(matrix: Any, fields: Array, *, transpose: bool = False) -> Array:
    """Multiply the last axis by a sparse matrix, or by a number that stands for a scaled identity."""
    if np.isscalar(matrix):
        return fields if matrix == 1 else fields * matrix
    matrix = matrix.T if transpose else matrix
    rows = fields.reshape(-1, fields.shape[-1])
    result = np.empty((len(rows), matrix.shape[0]), complex)
    for index, row in enumerate(rows):
        result[index] = matrix @ row
    return result.reshape(*fields.shape[:-1], -1)


def _pushed(worker: FieldWorker, task: Task, changes: Array) -> list[Array]:
    """δπ for each coupling, shaped to multiply a block of fields."""
    coefficients = worker.coefficients(task.system)
    return [np.array([each.push(change) for change in changes])[:, None] for each in coefficients]


def _overlap(dual: Array, flux: Array, factor: complex = 1.0) -> Array:
    """−Re Σ over sources of factor · dual ∘ flux: a gradient with respect to π."""
    total = np.einsum("sn,sn->n", dual, flux)
    total *= -factor
    return np.ascontiguousarray(total.real)


def scattered(worker: FieldWorker, task: Task, changes: Array, flux_by_coupling: Sequence[Array]) -> Array:
    """P δp for a block of model changes."""
    couplings = worker.systems[task.system].couplings
    terms = zip(couplings, _pushed(worker, task, changes), flux_by_coupling, strict=True)
    return -np.asarray(sum(apply(coupling.left, change * flux) for coupling, change, flux in terms))


def gradients(worker: FieldWorker, task: Task, adjoints: Array, flux_by_coupling: Sequence[Array]) -> Array:
    """Re Pᵀ λ, with respect to the model's properties, for a block of adjoint fields."""
    couplings, coefficients = worker.systems[task.system].couplings, worker.coefficients(task.system)
    total = np.zeros((len(adjoints), worker.n_properties))
    for coupling, coefficient, flux in zip(couplings, coefficients, flux_by_coupling, strict=True):
        # A scalar U is applied after the sum over sources, which saves a copy of the field.
        scalar = np.isscalar(coupling.left)
        duals = adjoints if scalar else apply(coupling.left, adjoints, transpose=True)
        for row, dual in zip(total, duals, strict=True):
            row += coefficient.pull(_overlap(dual, flux, coupling.left if scalar else 1))
    return total
