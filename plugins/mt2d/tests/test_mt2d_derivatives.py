"""Adjoint, Taylor and Hessian tests of mt2d."""

import numpy as np
import pytest
from mt2d_cases import IMPEDANCES, ROUGH_SITES, TYPES, make_run, rough_earth, template

import modem_core
import modem_mt2d
from modem_core.engine.responses import Responses
from modem_core.runs.checks import order
from modem_core.testing import check_derivatives, check_plugin, check_run


def noisy_run(types, conventions="accurate", **tables):
    survey = modem_core.forward(make_run(rough_earth(1), template(ROUGH_SITES, (0.5, 20.0), types)))[0]
    survey = survey.with_values(survey.values, np.full(len(survey), 0.05 * abs(survey.values).mean()))
    return make_run(rough_earth(), survey, conventions, **tables)


@pytest.mark.parametrize("conventions", ["accurate", "modem"])
@pytest.mark.parametrize("name", TYPES)
def test_derivatives_of_each_data_type(name, conventions):
    check_derivatives(noisy_run([name], conventions), tolerance=1e-10, seed=1)


@pytest.mark.parametrize("mapping", ["triaxial", "distortion"])
def test_derivatives_of_further_properties(mapping):
    check_derivatives(noisy_run(IMPEDANCES, mapping=[mapping]), tolerance=1e-10)


@pytest.mark.parametrize(
    ("name", "conventions"),
    [("TM_Impedance", "accurate"), ("TM_Impedance", "modem"), ("TE_Impedance", "accurate")],
)
def test_the_taylor_test_fails_if_q_is_dropped(name, conventions, monkeypatch):
    whole = Responses.derivative

    def without_q(self, z):
        derivative = whole(self, z).tocoo()
        derivative.data[derivative.col >= self.sample_starts[-1]] = 0
        return derivative.asformat(whole(self, z).format)

    monkeypatch.setattr(Responses, "derivative", without_q)
    with pytest.raises(AssertionError, match="Taylor"):
        check_derivatives(noisy_run([name], conventions), hessian=False)


@pytest.mark.parametrize("conventions", ["accurate", "modem"])
@pytest.mark.parametrize("cells", [np.s_[0, 0], np.s_[0, -1], np.s_[0, :, -1]])
def test_edge_cells_have_exact_derivatives(conventions, cells):
    run = noisy_run(IMPEDANCES, conventions)
    change = np.zeros(run.prior.grid.shape)
    change[cells] = 1
    with modem_core.jacobian(run) as jacobian:
        slope = jacobian @ change.ravel()
    here = modem_core.forward(run)[0].values

    def remainder(step):
        model = run.prior.with_properties(conductivity=run.prior.conductivity * np.exp(step * change))
        return np.linalg.norm(modem_core.forward(run, model)[0].values - here - step * slope)

    assert order([remainder(0.02), remainder(0.01)]) == pytest.approx(2, abs=0.05)


def test_conformance():
    check_plugin(modem_mt2d)
    check_run(noisy_run(IMPEDANCES))
