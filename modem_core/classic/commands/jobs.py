"""Every job but the inversion. Model-shaped vectors are changes of ln σ; data are in SI units, unweighted."""

from __future__ import annotations

import numpy as np

from modem_core.classic.commands.inputs import Inputs
from modem_core.classic.commands.program import Request
from modem_core.classic.commands.sensitivity_file import in_file_order, write_sensitivity
from modem_core.contracts import Array, Survey
from modem_core.errors import ModemError
from modem_core.runs.forward import predicting
from modem_core.runs.run import Run
from modem_core.runs.sensitivity import jacobian


def rewrite(request: Request) -> None:
    inputs = Inputs(request)
    model, surveys = inputs.models.read(inputs.path("model")), [part.survey for part in inputs.parts]
    data = (
        f"{len(each)} data at {len(set(each.along('period')))} periods and {len(each.receivers)} sites"
        for each in surveys
    )
    request.say(f"read {'×'.join(map(str, model.grid.shape))} cells, and {', and '.join(data)}")
    if "outModel" in request.arguments:
        inputs.models.write(inputs.path("outModel"), model)
        request.say(f"wrote {inputs.path('outModel')}")
    _write_data(inputs, surveys)


def predict(request: Request) -> None:
    inputs = Inputs(request)
    run, fields = inputs.advised_run(), request.arguments.get("outEsoln")
    with predicting(run, fields=fields) as (predicted, write_fields):
        _write_data(inputs, predicted)  # First, as they are small and the disk may fill up.
        for path in write_fields():
            request.say(f"wrote {path}")


def whole_jacobian(request: Request) -> None:
    inputs = Inputs(request)
    inputs.parts = [
        part._replace(survey=in_file_order(request.program, part.survey)) for part in inputs.parts
    ]
    run = inputs.advised_run()
    write_sensitivity(inputs.path("outSens"), request.program, run)
    request.say(f"wrote {inputs.path('outSens')}")


def multiply(request: Request) -> None:
    inputs = Inputs(request)
    run = inputs.advised_run()
    change = inputs.vector("dModel", run.prior).vector
    with jacobian(run) as matrix:
        product = matrix.matvec(change)
    _write_data(inputs, _with_values(run, product))


def multiply_transposed(request: Request) -> None:
    inputs = Inputs(request)
    run = inputs.advised_run()
    with jacobian(run) as matrix:
        product = matrix.rmatvec(_values(run))
    _write_vector(inputs, run, product)


def adjoint_test(request: Request) -> None:
    inputs = Inputs(request)
    run = inputs.advised_run()
    change, data = inputs.vector("dModel", run.prior).vector, _values(run)
    with jacobian(run) as matrix:
        pushed, pulled = matrix.matvec(change), matrix.rmatvec(data)
    _write_vector(inputs, run, pulled)
    _write_data(inputs, _with_values(run, pushed))

    one, other = data @ pushed, change @ pulled
    request.say(f"d . (J dm)   = {one: .9E}\ndm . (J^T d) = {other: .9E}", "none")
    allowed = 100 * getattr(run.datasets[0].solver, "tolerance", 1e-10)
    if not abs(one - other) <= allowed * (np.abs(data) @ np.abs(pushed)):
        raise ModemError(
            "the adjoint test failed: the two products differ by more than the solver's tolerance"
        )
    request.say("the adjoint test passed")


def covariance(request: Request, *, inverse: bool) -> None:
    inputs = Inputs(request)
    given = inputs.vectors.read(inputs.path("in"))
    prior = inputs.vector("prior", given).vector if "prior" in request.arguments else np.zeros(given.size)
    root = inputs.covariance().root(given, given.with_vector(np.exp(prior.clip(max=700))))
    if not inverse:
        result = prior + root.smooth(given.vector)
    elif root.roughen:
        result = root.roughen(given.vector - prior)
    else:
        raise ModemError("this covariance has no inverse")
    inputs.vectors.write(inputs.path("out"), given.with_vector(result))
    request.say(f"wrote {inputs.path('out')}")


def _values(run: Run) -> Array:
    return np.concatenate([survey.values for survey in run.surveys])


def _with_values(run: Run, values: Array) -> list[Survey]:
    parts = np.split(values, np.cumsum([len(survey) for survey in run.surveys[:-1]], dtype=int))
    return [survey.with_values(part) for survey, part in zip(run.surveys, parts, strict=True)]


def _write_data(inputs: Inputs, surveys: list[Survey]) -> None:
    if "outData" in inputs.arguments:
        inputs.write_data(inputs.path("outData"), surveys)
        inputs.request.say(f"wrote {inputs.path('outData')}")


def _write_vector(inputs: Inputs, run: Run, vector: Array) -> None:
    if "outModel" in inputs.arguments:
        inputs.vectors.write(inputs.path("outModel"), run.prior.with_vector(vector))
        inputs.request.say(f"wrote {inputs.path('outModel')}")
