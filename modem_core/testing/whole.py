"""Checks of components at work in a run. Keep the run small: it is solved dozens of times."""

from __future__ import annotations

import copy
import tempfile
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from modem_core.contracts import Array, Scheduler, Search
from modem_core.engine.worker import FieldWorker
from modem_core.runs.checks import Finding, derivative_findings
from modem_core.runs.inversion import invert
from modem_core.runs.run import Run
from modem_core.schedulers.automatic import Local
from modem_core.schedulers.serial import Serial
from modem_core.solvers.direct import Direct
from modem_core.testing.outputs import check_outputs, shortened
from modem_core.testing.pieces import (
    check_covariance,
    check_grid,
    check_map,
    check_mapping,
    gap,
    require,
    title,
)
from modem_core.testing.toy import toy_run


def check_run(run: Run, *, seed: int = 0) -> None:
    """Every check, from the smallest piece to the whole, so that the first failure names the piece at fault."""
    run = replace(run, scheduler=Serial())
    check_grid(run.prior.grid, registry=run.file.registry)
    model = run.prior
    for mapping in run.mappings:
        check_mapping(mapping, model, run.surveys, seed=seed)
        model = mapping.parametrise(model).parameters
    check_covariance(run.covariance, model, run.prior, seed=seed)
    for dataset in run.datasets:
        for number, coupling in enumerate(dataset.discretise(run.prior)[0].couplings, start=1):
            piece = f"the coefficient of coupling {number} of the method {title(dataset.method)}"
            check_map(coupling.coefficient, run.start.vector, piece=piece, seed=seed)
    check_solver(run, seed=seed)
    check_derivatives(run, seed=seed)
    check_formats(run)
    check_workers(run)
    check_resume(run)
    check_outputs(run)


def _accuracy(run: Run) -> float:
    return 1e-3 if any(dataset.solver.iterative for dataset in run.datasets) else 1e-8


def check_solver(run: Run, *, seed: int = 0) -> None:
    """Each survey's solver inverts S and its transpose, as the direct solver does, where the fields are sampled."""
    random = np.random.default_rng(seed)
    for dataset in run.datasets:
        workers = [FieldWorker(run.prior, [each]) for each in (dataset, replace(dataset, solver=Direct()))]
        sampling = workers[0].systems[0].sampling
        rhs = (random.normal(size=(2, sampling.shape[0])) + 0j) @ sampling
        for transpose, name in (False, "S e = b"), (True, "Sᵀ e = b"):
            samples = []
            for worker in workers:
                worker.use(run.start.vector)
                samples.append(sampling @ worker.solve(0, rhs.copy(), 1.0, transpose=transpose).T)
            finding = Finding(f"it solves {name}", gap(*samples), max(_accuracy(run), 1e-6))
            require([finding], f"the solver {title(dataset.solver)}")


def check_derivatives(
    run: Run, *, hessian: bool = True, tolerance: float | None = None, seed: int = 0
) -> None:
    """Adjoint and Taylor tests of J, and symmetry and Taylor tests of the Hessian.

    If the maps and the solver pass their own checks, the fault is in a formula: most often a `fields` function
    or a data functional that takes a value out of its arrays, or that is not smooth.
    """
    methods = " and ".join(title(dataset.method) for dataset in run.datasets)
    types = ", ".join(kind.name for survey in run.surveys for kind in survey.data_types)
    findings = derivative_findings(run, hessian=hessian, tolerance=tolerance, seed=seed)
    require(findings, f"the derivatives of the method {methods}, with the data types {types}")


def check_formats(run: Run) -> None:
    """The prior and the data come back from the files in which the run would write its results."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "written"
        run.model_format.write(path, run.prior)
        found = run.model_format.read(path, run.prior.grid).conductivity
        finding = Finding(
            "a written model reads back", gap(np.log(found), np.log(run.prior.conductivity)), 1e-4
        )
        require([finding], f"the model format {title(run.model_format)}")

        for dataset, form in zip(run.datasets, run.data_formats, strict=True):
            method, survey = dataset.method, dataset.survey
            form.write(path, method, survey)
            types = run.file.registry.data_types(method.name) | {
                kind.name: kind for kind in survey.data_types
            }
            read = form.read(path, method, types)
            # A format may change the order of the rows, and add a full turn to a phase.
            values = gap(*(np.sort(each.residuals(np.zeros(len(each)))) for each in (read, survey)))
            error = max(values, gap(np.sort(read.errors), np.sort(survey.errors)))
            require([Finding("written data read back", error, 1e-4)], f"the data format {title(form)}")


def check_workers(run: Run, scheduler: Scheduler | None = None) -> None:
    """A scheduler gives the serial residual and gradient. By default: two fresh processes, as under MPI."""

    def outcome(chosen: Scheduler) -> tuple[Array, Array]:
        with replace(run, scheduler=chosen).objective() as problem:
            point = problem.at(run.rough(run.start))
            return point.residual, point.gradient()

    pairs = zip(outcome(scheduler or Local(workers=2, start_method="spawn")), outcome(Serial()), strict=True)
    findings = (
        Finding(f"the {name} is the serial one", gap(*pair), _accuracy(run))
        for name, pair in zip(("residual", "gradient"), pairs, strict=True)
    )
    require(findings, "use on workers (is `discretise` the same in every process?)")


def check_resume(run: Run) -> None:
    """An inversion that is stopped after two iterations and resumed ends where an unbroken one does."""
    with tempfile.TemporaryDirectory() as folder:

        def until(iterations: int, name: str) -> Array:
            return invert(shortened(run, iterations, Path(folder) / name), resume=True).state.x

        unbroken, _, resumed = until(3, "unbroken"), until(2, "broken"), until(3, "broken")
    finding = Finding("the resumed model is the unbroken one", gap(resumed, unbroken), 100 * _accuracy(run))
    require([finding], f"resuming the search {title(run.search)} (is all that it needs in its state?)")


def check_search(search: Search) -> None:
    """The search lowers the misfit of `toy_run`, reports the RMS of its x, leaves states alone, and resumes."""
    run = toy_run(search=search)

    def findings() -> Iterable[Finding]:
        with run.objective() as problem:
            first = state = search.start(problem, run.rough(run.start))
            while not search.verdict(state) and state.iteration < 30:
                before, kept = state, copy.deepcopy(state)
                state = search.step(problem, before)
                changes = [
                    gap(before.x, kept.x),
                    *(
                        gap(np.asarray(before.memory[key]), np.asarray(old))
                        for key, old in kept.memory.items()
                    ),
                ]
                yield Finding("`step` leaves the state that it is given alone", max(changes), 0)
                skipped = state.iteration != before.iteration + 1 and not state.stop
                yield Finding("`step` counts one iteration", float(skipped), 0)
            yield Finding("`rms` is that of `x`", abs(state.rms / problem.at(state.x).rms - 1), 1e-8)
            yield Finding("the RMS falls to a share of the first", state.rms / first.rms, 0.5)

    require(findings(), f"the search {title(search)}")
    check_resume(run)
