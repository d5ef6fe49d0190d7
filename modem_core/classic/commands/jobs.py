"""Every job but the inversion. Model-shaped vectors are changes of ln σ; data are in SI units, unweighted."""

from __future__ import annotations

import numpy as np

from modem_core.classic.commands.inputs import Inputs
from modem_core.classic.commands.program import Request
from modem_core.classic.commands.sensitivity_file import in_file_order, write_sensitivity
from modem_core.contracts import Array, Survey
from modem_core.errors import ModemError
from modem_core.runs.forward import forward
from modem_core.runs.run import Run
from modem_core.runs.sensitivity import jacobian


def rewrite(request: Request) -> None:
    inputs = Inputs(request)
    model, survey = inputs.models.read(inputs.path("model")), inputs.survey()
    cells, periods = "×".join(map(str, model.grid.shape)), len(survey.transmitters)
    request.say(
        f"read {cells} cells, and {len(survey)} data at {periods} periods and {len(survey.receivers)} sites"
    )
    if "outModel" in request.arguments:
        inputs.models.write(inputs.path("outModel"), model)
        request.say(f"wrote {inputs.path('outModel')}")
    _write_data(inputs, survey)


def predict(request: Request) -> None:
    inputs = Inputs(request)
    _write_data(inputs, forward(inputs.advised_run())[0])


def whole_jacobian(request: Request) -> None:
    inputs = Inputs(request)
    run = inputs.advised_run(in_file_order(request.program, inputs.survey()))
    write_sensitivity(inputs.path("outSens"), request.program, run)
    request.say(f"wrote {inputs.path('outSens')}")


def multiply(request: Request) -> None:
    inputs = Inputs(request)
    run = inputs.advised_run()
    change = inputs.vector("dModel", run.prior).vector
    with jacobian(run) as matrix:
        product = matrix.matvec(change)
    _write_data(inputs, run.surveys[0].with_values(product))


def multiply_transposed(request: Request) -> None:
    inputs = Inputs(request)
    run = inputs.advised_run()
    with jacobian(run) as matrix:
        product = matrix.rmatvec(run.surveys[0].values)
    _write_vector(inputs, run, product)


def adjoint_test(request: Request) -> None:
    inputs = Inputs(request)
    run = inputs.advised_run()
    change, survey = inputs.vector("dModel", run.prior).vector, run.surveys[0]
    with jacobian(run) as matrix:
        pushed, pulled = matrix.matvec(change), matrix.rmatvec(survey.values)
    _write_vector(inputs, run, pulled)
    _write_data(inputs, survey.with_values(pushed))

    one, other = survey.values @ pushed, change @ pulled
    request.say(f"d . (J dm)   = {one: .9E}\ndm . (J^T d) = {other: .9E}", "none")
    allowed = 100 * getattr(run.datasets[0].solver, "tolerance", 1e-10)
    if not abs(one - other) <= allowed * (np.abs(survey.values) @ np.abs(pushed)):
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


def _write_data(inputs: Inputs, survey: Survey) -> None:
    if "outData" in inputs.arguments:
        inputs.surveys.write(inputs.path("outData"), inputs.method, survey)
        inputs.request.say(f"wrote {inputs.path('outData')}")


def _write_vector(inputs: Inputs, run: Run, vector: Array) -> None:
    if "outModel" in inputs.arguments:
        inputs.vectors.write(inputs.path("outModel"), run.prior.with_vector(vector))
        inputs.request.say(f"wrote {inputs.path('outModel')}")
