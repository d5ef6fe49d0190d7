"""The conformance checks pass for what is right, and name the piece that is wrong."""

from dataclasses import replace

import numpy as np
import pytest

from modem_core import testing
from modem_core.contracts import Covariance, CovarianceRoot, ModelMapping, Parametrisation, Search
from modem_core.maps import Linearisation
from modem_core.registry import installed
from modem_core.searches.lbfgs import Lbfgs
from modem_core.solvers.direct import Direct, Factors
from modem_core.testing.toy import ToyRatio, toy_run


def test_the_toy_method_conforms():
    testing.check_run(toy_run())


@pytest.mark.parametrize("name", installed().entries(Search))
def test_every_search_conforms(name):
    testing.check_search(installed().find(Search, name)())


class Exponential(ModelMapping):
    name = "by-hand"
    stage = "scale"
    wrong: str

    def parametrise(self, model):
        return Parametrisation(
            model.with_vector(np.log(model.vector)), _Exp(self.wrong), lambda m: np.log(m.vector)
        )


class _Exp:
    def __init__(self, wrong):
        self.wrong = wrong

    def linearise(self, x):
        value = np.exp(x)
        right = Linearisation(value, lambda v: value * v, lambda w: value * w, lambda w, v: value * w * v)
        return {
            "push": replace(right, push=lambda v: 1.1 * value * v, pull=lambda w: 1.1 * value * w),
            "pull": replace(right, pull=lambda w: w),
            "curvature": replace(right, curvature=None),
        }[self.wrong]


@pytest.mark.parametrize("wrong", ["push", "pull", "curvature"])
def test_a_wrong_derivative_of_a_mapping_is_named(wrong):
    with pytest.raises(AssertionError, match=f"the mapping 'by-hand': `{wrong}` is"):
        testing.check_run(toy_run(mapping=Exponential(wrong=wrong)))


def test_a_wrong_transpose_of_a_covariance_is_named():
    class Lopsided(Covariance):
        name = "lopsided"

        def root(self, parameters, prior):
            return CovarianceRoot(np.cumsum, np.cumsum)

    with pytest.raises(AssertionError, match="the covariance 'lopsided': `transpose`"):
        testing.check_run(toy_run(covariance=Lopsided()))


def test_a_solver_that_ignores_the_transpose_is_named():
    class OneWay(Factors):
        def solve(self, rhs, **options):
            return super().solve(rhs)

    class Careless(Direct):
        name = "careless"

        def prepare(self, operator):
            return OneWay(operator.matrix())

    with pytest.raises(AssertionError, match="the solver 'careless': it solves Sᵀ"):
        testing.check_run(toy_run(solver=Careless()))


def test_a_formula_that_hides_a_value_from_differentiation_is_named(monkeypatch):
    def evaluate(self, fields):
        return fields["e0"], fields["e2"] * getattr(fields["sigma"], "value", fields["sigma"])

    monkeypatch.setattr(ToyRatio, "evaluate", evaluate)
    with pytest.raises(AssertionError, match=r"data types Toy_Ratio.*Taylor test of J"):
        testing.check_run(toy_run())


def test_a_search_with_memory_outside_its_state_is_named():
    calls = {}

    class Secretive(Lbfgs):
        name = "secretive"

        def step(self, objective, state):
            state = super().step(
                objective,
                calls.get(objective) or replace(state, memory=self.start(objective, state.x).memory),
            )
            calls[objective] = state
            return state

    with pytest.raises(AssertionError, match="resuming the search 'secretive'"):
        testing.check_search(Secretive())
