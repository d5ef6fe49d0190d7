"""The modal solver against the assembled matrix."""

from dataclasses import replace

import global_cases as cases
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem_core import InputError, SolveError
from modem_core.contracts import Model, Operator
from modem_global_sph import ExternalSource, GlobalInduction, SphericalGrid
from modem_global_sph.examples import harmonic_earth, layered_earth
from modem_global_sph.mappings import with_shell
from modem_global_sph.solver import ModalSolver
from modem_global_sph.sources import DAY
from modem_global_sph.surface import Surface


def equations(model, source=ExternalSource(DAY / 4)):  # noqa: B008
    """The operator, and the right-hand side of the secondary field."""
    (system,) = GlobalInduction(background=[(2871, 20)]).discretise(model, cases.field_survey([source]))
    (coupling,) = system.couplings
    conductance = coupling.coefficient.linearise(model.vector).value
    rhs = -coupling.left * (conductance - coupling.background) * coupling.primary(slice(0, 1))
    return Operator(system, [conductance]), rhs


def solve(operator, rhs, guess=None, **options):
    return ModalSolver(**options).prepare(operator).solve(rhs.copy(), transpose=False, guess=guess, slack=1)


def uneven_grid(random, shape):
    longitudes, colatitudes, depths = (np.r_[0, random.uniform(1, 3, n).cumsum()] for n in shape)
    return SphericalGrid(
        360 * longitudes / longitudes[-1], 180 * colatitudes / colatitudes[-1], depths**3 * 200
    )


@given(
    st.integers(4, 7), st.integers(4, 6), st.lists(st.booleans(), min_size=2, max_size=7), st.integers(0, 99)
)
def test_any_grid_and_any_choice_of_rough_layers_is_solved(n_longitudes, n_colatitudes, rough, seed):
    random = np.random.default_rng(seed)
    grid = uneven_grid(random, (n_longitudes, n_colatitudes, len(rough)))
    logarithm = random.uniform(-3, 0, len(rough)) + random.uniform(-1, 1, grid.shape) * rough
    operator, _ = equations(Model(grid, {"conductivity": 10**logarithm}))
    matrix = operator.matrix()

    # Only the magnetic field and the field in the Earth are well determined, so compare what is sampled.
    field = random.normal(size=(matrix.shape[0], 2)) @ [1, 1j]
    found = solve(operator, (matrix @ field)[None], tolerance=1e-11).fields[0]
    assert cases.gap(operator.system.sampling @ found, operator.system.sampling @ field) < 1e-7
    assert cases.gap(matrix @ found, matrix @ field) < 1e-8


def test_the_direct_solver_agrees():
    model, sources = cases.tiny_model(), [ExternalSource(DAY / 4), ExternalSource(100 * DAY, 2, 1)]
    assert cases.gap(cases.fields(model, sources), cases.fields(model, sources, solver="direct")) < 1e-6


def test_the_surface_has_the_spectrum_of_a_sphere():
    surface = Surface(SphericalGrid.regular(5))
    assert abs(surface.curl @ surface.gradient).max() == 0
    np.testing.assert_allclose(surface.to_nodes.sum(), 4 * np.pi)
    expected = [0] + [2] * 3 + [6] * 5 + [12] * 7
    np.testing.assert_allclose(np.sort(surface.cell_modes.values)[:16], expected, rtol=0.01)


def test_a_layered_earth_needs_no_iteration():
    assert solve(*equations(layered_earth(cases.refined_grid(20)))).iterations == 0


@pytest.mark.parametrize("crust", [1, 5])
def test_oceans_take_few_iterations(crust):
    grid = SphericalGrid.regular(7.5, [(12.65, crust), (100, 2), (400, 3), (650, 3), (1500, 4)])
    assert solve(*equations(with_shell(layered_earth(grid), cases.oceans(grid)))).iterations < 40


def test_a_travelling_source_over_a_symmetric_earth_converges_and_a_guess_is_used():
    # Here rᵀr vanishes, which would stop conjugate-gradient methods for symmetric matrices.
    operator, rhs = equations(harmonic_earth(cases.refined_grid(15)), ExternalSource(DAY, 1, 1))
    cold = solve(operator, rhs)
    warm = solve(operator, rhs, 1.0001 * cold.fields)
    assert warm.iterations < 0.7 * cold.iterations < 20
    assert cases.gap(warm.fields, cold.fields) < 1e-4


def test_failure_to_converge_is_an_error():
    with pytest.raises(SolveError, match="no convergence in 2 iterations"):
        solve(*equations(cases.tiny_model()), max_iterations=2)


def test_other_methods_are_refused():
    operator, rhs = equations(cases.tiny_model())
    with pytest.raises(InputError, match="only for the method 'global_sph'"):
        solve(replace(operator, system=replace(operator.system, structure=None)), rhs)
