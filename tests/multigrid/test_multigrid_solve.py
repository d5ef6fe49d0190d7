"""The multigrid solver against a direct solve of the same equations."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from multigrid_twin import Mesh

from modem_core.errors import SolveError
from modem_core.numerics.multigrid import Multigrid
from modem_core.numerics.multigrid.monitor import Monitor


def prepared(mesh, mass):
    solver = Multigrid(*mesh.widths)
    solver.prepare(mass)
    return solver


def relative_error(fields, exact):
    return np.linalg.norm(fields - exact) / np.linalg.norm(exact)


@given(st.tuples(st.integers(2, 7), st.integers(2, 19), st.integers(2, 10)), st.integers(0, 99))
def test_any_shape_matches_the_direct_solve(shape, seed):
    rng = np.random.default_rng(seed)
    mesh = Mesh(*(rng.uniform(100, 400, n) for n in shape))
    mass, b = mesh.mass(10 ** rng.uniform(-3, 0, shape), 0.1), mesh.random_sources(rng, 2)
    solution = prepared(mesh, mass).solve(b, tolerance=1e-11)
    assert relative_error(solution.fields, mesh.solve(mass, b)) < 1e-9
    assert solution.residuals.max() <= 1e-11
    assert solution.iterations.max() < 30


def coast(top_layer=50.0, air=1e-10):
    """Air, a sea, a hill and a conductor, with padding."""
    across = np.r_[9, 3, np.ones(5), 3, 9] * 1000
    layers = top_layer * (3e4 / top_layer) ** np.linspace(0, 1, 7)
    mesh = Mesh(across, 1.5 * across[1:], np.r_[1e5, layers[::-2], layers])
    conductivity = np.full(mesh.shape, 0.002)
    conductivity[:, :, :5] = air
    conductivity[:3, :, 5:7], conductivity[5:7, 3:5, 4], conductivity[4:6, 2:4, 8] = 3, 0.01, 1
    return mesh, conductivity


def point_source(mesh, axis, index):
    b = np.zeros((1, len(mesh.length)), complex)
    mesh.components(b[0])[axis][index] = 1
    return b


@pytest.mark.parametrize("period", [1e-5, 1, 1e4])
@pytest.mark.parametrize(("top_layer", "air"), [(50, 1e-10), (2, 1e-17)])
def test_reciprocity_holds_between_air_and_ground(period, top_layer, air):
    # A direct solve is no reference here: air leaves the matrix singular in double precision.
    mesh, conductivity = coast(top_layer, air)
    b = np.vstack([point_source(mesh, 0, (4, 4, 3)), point_source(mesh, 1, (4, 3, 5))])
    solution = prepared(mesh, mesh.mass(conductivity, period)).solve(b, tolerance=1e-9)
    assert solution.fields[0] @ b[1] == pytest.approx(solution.fields[1] @ b[0], 1e-6)
    assert solution.iterations.max() <= 20


@pytest.mark.parametrize("period", [1e-3, 1, 1e3])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_the_tolerance_bounds_the_surface_error_under_tall_air(period, tolerance):
    mesh, conductivity = coast(air=1e-9)
    mass, top = mesh.mass(conductivity, period), np.zeros(len(mesh.length))
    mesh.components(top)[0][:, :, 0] = 1
    b = -(mesh.stiffness @ (top * mesh.length) * mesh.interior)[None] + 0j
    nearby = mesh.solve(mesh.mass(conductivity * 1.3, period), b)  # all but right in the air
    found = prepared(mesh, mass).solve(b, nearby, tolerance).fields
    surfaces = [mesh.components(e[0])[0][:, :, 5] for e in (found, mesh.solve(mass, b))]
    assert relative_error(*surfaces) < tolerance


def test_displacement_currents():
    rng = np.random.default_rng(4)
    mesh = Mesh(*(rng.uniform(4, 6, n) for n in (8, 7, 6)))
    conductivity, b = 10 ** rng.uniform(-4, -2, mesh.shape), mesh.random_sources(rng, 1)
    conductivity[:, :, :2] = 0
    solver = prepared(mesh, mesh.mass(conductivity, 1e-6))
    solver.prepare(mass := mesh.mass(conductivity, 1e-6, permittivity=5))
    assert relative_error(solver.solve(b, tolerance=1e-10).fields, mesh.solve(mass, b)) < 1e-9


@pytest.fixture
def problem():
    mesh, conductivity = coast(air=1e-6)
    return prepared(mesh, mesh.mass(conductivity, 1)), mesh.random_sources(np.random.default_rng(5), 3)


def test_results_depend_on_neither_threads_nor_company_nor_scale(problem):
    solver, b = problem
    together = solver.solve(b).fields
    assert np.array_equal(solver.solve(b, threads=2).fields, together)
    assert np.array_equal(solver.solve(b[::-1]).fields[::-1], together)
    assert np.array_equal(solver.solve(b * 2.0**-300).fields * 2.0**300, together)
    assert np.array_equal(solver.solve(b, out=b).fields, together)


def test_guesses(problem):
    solver, b = problem
    exact = solver.solve(b, tolerance=1e-10).fields
    assert not solver.solve(b, exact).iterations.any()
    assert relative_error(solver.solve(b, 1e5 * exact[::-1]).fields, exact) < 1e-6
    nothing = solver.solve(0 * b, exact)
    assert not nothing.fields.any()
    assert not nothing.iterations.any()


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_bad_numbers_are_errors_and_leave_no_trace(bad):
    mesh, conductivity = coast()
    mass, b = mesh.mass(conductivity, 1), point_source(mesh, 0, (4, 4, 5))
    solver = prepared(mesh, mass)
    before, spoilt = solver.solve(b).fields, np.where(b, bad, 0)
    for arguments in [(spoilt,), (b, spoilt)]:
        with pytest.raises(SolveError, match="not finite"):
            solver.solve(*arguments)
    solver.prepare(mass + spoilt[0])
    with pytest.raises(SolveError, match="not finite"):
        solver.solve(b)
    solver.prepare(mass)
    assert np.array_equal(solver.solve(b).fields, before)
    assert np.float64(1e-310) * 2 > 0  # denormals are back


def test_an_unreachable_tolerance_is_given_up_early(problem):
    solver, b = problem
    with pytest.raises(SolveError, match=r"stalled: after \d{1,3} iterations"):
        solver.solve(b, tolerance=1e-30, max_iterations=10_000)


@pytest.mark.parametrize(
    ("residuals", "verdict"),
    [
        ([1e-18, 9e-12], r"stalled: after 2 iterations the residual is 9.0e-12 \(at best 1.0e-18\)"),
        ([1e-8, 0.1], "diverged: after 2 "),
        ([1e-3] * 101, "stalled: after 101 "),
    ],
)
def test_the_reason_for_giving_up(residuals, verdict):
    monitor = Monitor(1e-30, 500, [1.0, 1.0], [1.0, 1.0])
    for residual in residuals:
        assert not monitor.finished()
        monitor.record([residual**2] * 2, [1.0, 1.0])
    with pytest.raises(SolveError, match=verdict):
        monitor.finished()


def test_the_earlier_name_of_the_solution_works_and_names_its_successor(problem):
    solver, b = problem
    with pytest.warns(DeprecationWarning, match="MultigridSolution"):
        from modem_core.numerics.multigrid import Solution
    assert isinstance(solver.solve(b), Solution)


def test_wrong_shapes_are_refused(problem):
    solver, b = problem
    for call in [
        lambda: solver.prepare(b[0, 1:]),
        lambda: solver.solve(b[:, 1:]),
        lambda: solver.solve(b, b[1:]),
        lambda: solver.solve(b, out=b.real),
        lambda: Multigrid([1, 1], [1, 1], [1]),
        lambda: Multigrid([1, 1], [1, 1], [1, 1]).solve(b),
    ]:
        with pytest.raises(ValueError, match=r"shape|out must|two cells|call prepare"):
            call()
