"""Jets and maps, against finite differences and dense matrices."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem_core import jet
from modem_core.maps import Chain, Linear, Pointwise, Select, Separable, Stack
from modem_core.testing import check_map

FORMULAS = {
    "arithmetic": lambda z, s: (2 - z) * s / (z * z + 3) - 1 / s + np.arange(3) * -z,
    "powers": lambda z, s: z**3 + s**-0.5 + 2.0**s + s**z + np.square(z) + z**1,
    "not holomorphic": lambda z, s: abs(z) * np.angle(z) + z.conj() * z.imag + np.real(z) * abs(-s),
    "choices": lambda z, s: np.where(s > 1, z * s, 2.0) + np.arctan2(z.imag, s),
    **{function.__name__: (lambda z, s, f=function: f(0.3 * z * s)) for function in jet._SMOOTH},
}


@pytest.mark.parametrize("name", FORMULAS)
def test_jets_match_finite_differences(name):
    formula, x = FORMULAS[name], np.array([[0.7, 1.1, 0.4], [0.3, -0.6, 0.9], [0.5, 1.4, 2.0]])

    def at(x, **options):
        return formula(*jet.variables([x[0] + 1j * x[1], x[2]], **options))

    found = at(x, second=True)
    assert found.value == pytest.approx(formula(x[0] + 1j * x[1], x[2]))
    for variable, step in enumerate(1e-6 * np.eye(3)[:, :, None]):
        ahead, behind = at(x + step), at(x - step)
        assert found.first[variable] == pytest.approx((ahead.value - behind.value) / 2e-6, abs=1e-7)
        assert found.second[variable] == pytest.approx((ahead.first - behind.first) / 2e-6, abs=1e-6)


def test_a_function_that_jets_lack_is_named():
    with pytest.raises(TypeError, match=r"numpy\.floor cannot be differentiated"):
        np.floor(jet.variables([np.ones(2)])[0])


@given(st.lists(st.tuples(st.integers(1, 4), st.integers(1, 4)), min_size=1, max_size=3), st.integers(0, 99))
def test_separable_is_the_kronecker_product(shapes, seed):
    random = np.random.default_rng(seed)
    matrices, dense = [random.normal(size=shape) for shape in shapes], np.ones((1, 1))
    for matrix in matrices:
        dense = np.kron(dense, matrix)
    w, x = (random.normal(size=size) for size in dense.shape)
    here = Separable(*matrices).linearise(x)
    assert here.value == pytest.approx(dense @ x)
    assert here.pull(w) == pytest.approx(w @ dense)


@given(st.integers(0, 99))
def test_maps_compose_with_both_derivatives(seed):
    random = np.random.default_rng(seed)
    inner = Stack(Chain(Select(slice(1, 5)), Pointwise(np.exp)), Select(np.array([0, 0, 5, 2])))
    outer = Chain(inner, Pointwise(lambda a, b: a * np.sin(b), 2), Linear(random.normal(size=(3, 4)), 1.0))
    check_map(Chain(outer, Pointwise(np.square)), random.normal(size=6), seed=seed)
