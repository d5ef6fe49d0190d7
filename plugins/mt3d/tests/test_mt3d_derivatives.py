"""Adjoint, Taylor and Hessian tests of mt3d."""

import numpy as np
import pytest
from mt3d_cases import ROUGH_SITES, TYPES, make_run, rough_earth, template

import modem_core
import modem_mt3d
from modem_core.contracts import Survey
from modem_core.runs.checks import order
from modem_core.testing import check_derivatives, check_plugin, check_run


def noisy_run(types, **options):
    survey = modem_core.forward(make_run(rough_earth(1), template(ROUGH_SITES, (0.5, 20.0), types)))[0]
    survey = Survey.of(datum._replace(error=0.1 + 0.05 * abs(datum.value)) for datum in survey.data())
    return make_run(rough_earth(), survey, **options)


@pytest.mark.parametrize("name", TYPES)
def test_derivatives_of_each_data_type(name):
    check_derivatives(noisy_run([name]), tolerance=1e-10)


def test_derivatives_with_modem_conventions():
    check_derivatives(
        noisy_run(["Full_Impedance", "Full_Interstation_TF"], conventions="modem"), tolerance=1e-10
    )


def test_derivatives_on_a_forward_grid_of_its_own():
    check_derivatives(noisy_run(["Full_Impedance"], grid={"name": "refined", "split": [1, 2, 1]}))


@pytest.mark.parametrize("conventions", ["accurate", "modem"])
@pytest.mark.parametrize("cells", [np.s_[0], np.s_[:, -1], np.s_[:, :, -1], np.s_[0, 0, -1]])
def test_edge_cells_have_exact_derivatives(conventions, cells):
    run = noisy_run(["Full_Impedance", "Full_Vertical_Components"], conventions=conventions)
    change = np.zeros(run.prior.grid.shape)
    change[cells] = 1
    with modem_core.jacobian(run) as jacobian:
        slope = jacobian @ change.ravel()
    here = modem_core.forward(run)[0].values

    def remainder(step):
        model = run.prior.with_properties(conductivity=run.prior.conductivity * np.exp(step * change))
        return np.linalg.norm(modem_core.forward(run, model)[0].values - here - step * slope)

    assert order([remainder(0.02), remainder(0.01)]) == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize("conventions", ["accurate", "modem"])
def test_multigrid_gives_the_direct_solvers_data_and_gradient(conventions):
    results = []
    for solver in ("direct", {"name": "multigrid", "tolerance": 1e-12}):
        run = noisy_run(
            ["Full_Impedance", "Full_Vertical_Components"], solver=solver, conventions=conventions
        )
        with run.objective() as problem:
            point = problem.at(np.zeros(problem.n_parameters))
            results.append((point.residual, point.gradient()))
    for exact, iterated in zip(*results, strict=True):
        assert np.linalg.norm(iterated - exact) < 1e-6 * np.linalg.norm(exact)


def test_the_plugin_conforms():
    check_plugin(modem_mt3d)
    check_run(noisy_run(["Full_Impedance", "Remote_Vertical_Components"], solver="multigrid"))
