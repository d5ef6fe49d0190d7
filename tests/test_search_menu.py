"""Every search on a linear problem with a known answer, and on each method."""

from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.sparse.linalg import aslinearoperator
from toy import toy_run

import modem_core
from modem_core.contracts import Search
from modem_core.errors import SolveError
from modem_core.registry import installed
from modem_core.storage import read_run

LINEARISED = ["gauss-newton", "dcg", "occam", "hybrid"]


def search(name, **options):
    return installed().find(Search, name)(**options)


def finish(search, problem):
    states = [search.start(problem, np.zeros(problem.n_parameters))]
    while not search.verdict(states[-1]):
        states.append(search.step(problem, states[-1]))
    return states


class Linear:
    """r = A x − d, in three parts, with singular values over two decades."""

    n_data, n_parameters = 24, 40
    parts = np.split(np.arange(24), 3)

    def __init__(self):
        rng = np.random.default_rng(0)
        self.matrix = rng.normal(size=(24, 40)) * np.geomspace(3, 0.03, 40)
        self.data = self.matrix @ rng.normal(size=40) + rng.normal(size=24)

    def minimiser(self, trade_off):
        return self.matrix.T @ np.linalg.solve(
            self.matrix @ self.matrix.T + trade_off * np.eye(24), self.data
        )

    def at(self, x, slack=1.0):
        return LinearPoint(self.matrix, x, self.matrix @ x - self.data)


@dataclass
class LinearPoint:
    matrix: np.ndarray
    x: np.ndarray
    residual: np.ndarray

    def __post_init__(self):
        self.misfit = float(self.residual @ self.residual)
        self.rms = float(np.sqrt(np.mean(self.residual**2)))

    def gradient(self, slack=1.0):
        return self.residual @ self.matrix

    def push(self, v, slack=1.0):
        return v @ self.matrix.T

    def pull(self, w, slack=1.0):
        return w @ self.matrix

    def push_parts(self, v, slack=1.0):
        return np.concatenate([self.matrix[part] @ row for part, row in zip(Linear.parts, v, strict=True)])

    def pull_parts(self, w, slack=1.0):
        return np.array([w[part] @ self.matrix[part] for part in Linear.parts])

    def hessian(self, v, slack=1.0, exact=True):
        return self.pull(self.push(v))

    def jacobian(self, slack=1.0, **options):
        return aslinearoperator(self.matrix)


@pytest.mark.parametrize("name", ["lbfgs", "nlcg", "gauss-newton", "dcg", "truncated-newton"])
def test_a_fixed_trade_off_leads_to_the_closed_form_minimiser(name):
    problem = Linear()
    last = finish(
        search(name, trade_off=3.0, trade_off_divisor=1, target_rms=0, max_iterations=500), problem
    )[-1]
    assert last.stop.startswith("converged")
    np.testing.assert_allclose(last.x, problem.minimiser(3.0), atol=2e-5)


@pytest.mark.parametrize(("name", "options"), [("occam", {"cg_tolerance": 1e-8}), ("hybrid", {"steps": 8})])
def test_occam_leads_to_the_smallest_model_that_fits(name, options):
    problem = Linear()
    last = finish(search(name, target_rms=0.7, **options), problem)[-1]
    assert 0.995 * 0.7 <= last.rms <= 0.7
    trade_off = brentq(lambda value: problem.at(problem.minimiser(value)).rms - last.rms, 1e-3, 1e4)
    assert last.trade_off == pytest.approx(trade_off)
    np.testing.assert_allclose(last.x, problem.minimiser(trade_off), atol=1e-7)


def test_newman_and_alumbaughs_trade_off_is_the_largest_row_sum_halved_each_time():
    problem = Linear()
    states = finish(search("gauss-newton", rule="newman-alumbaugh", cg_tolerance=1e-12), problem)[1:]
    row_sum = abs((problem.matrix.T @ problem.matrix).sum(axis=1)).max()
    np.testing.assert_allclose([state.trade_off for state in states], row_sum / 2 ** np.arange(len(states)))
    np.testing.assert_allclose(states[2].x, problem.minimiser(row_sum / 4), atol=1e-6)


def test_unfinished_steps_in_data_space_still_lead_downhill():
    problem = Linear()
    last = finish(search("dcg", cg_steps=1, trade_off=30, trade_off_divisor=1, target_rms=0), problem)[-1]
    np.testing.assert_allclose(last.x, problem.minimiser(30), atol=1e-3)


@pytest.mark.parametrize("name", LINEARISED)
def test_a_failed_trial_is_survived(name):
    class Fragile(Linear):
        calls = 0

        def at(self, x, slack=1.0):
            self.calls += 1
            if self.calls == 3:
                raise SolveError("no convergence")
            return super().at(x)

    assert finish(search(name), Fragile())[-1].rms <= 1.05


@pytest.mark.parametrize("name", LINEARISED)
def test_an_unreachable_target_ends_with_a_reason(name):
    with toy_run(periods=[4.0]).objective() as problem:
        last = finish(search(name, target_rms=0.01), problem)[-1]
    assert last.stop.startswith("stalled")
    assert last.rms < 1.05


@pytest.mark.parametrize("name", LINEARISED)
def test_a_resumed_run_on_two_workers_is_the_uninterrupted_one(name, tmp_path):
    def invert(folder, workers, resume=False, **options):
        output = {"folder": tmp_path / folder, "observers": []}
        run = toy_run(search={"name": name, **options}, output=output, parallel={"workers": workers})
        return modem_core.invert(run, resume=resume)

    whole = invert("whole", 1)
    invert("parts", 2, max_iterations=1)
    resumed = invert("parts", 2, resume=True)
    assert whole.state.rms <= 1.05
    assert resumed.state.iteration == whole.state.iteration > 1
    np.testing.assert_allclose(resumed.state.x, whole.state.x, atol=1e-7)
    assert np.all(np.diff([row.solves for row in read_run(tmp_path / "parts").history]) > 0)


def test_a_start_that_fits_too_well_is_smoothed():
    problem, occam = Linear(), search("occam")
    state = occam.start(problem, problem.minimiser(0.01))
    while not occam.verdict(state):
        state = occam.step(problem, state)
    assert 0.995 * 1.05 <= state.rms <= 1.05
