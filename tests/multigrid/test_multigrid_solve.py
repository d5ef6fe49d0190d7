"""The multigrid solver against a direct solve of the same equations."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from multigrid_twin import Mesh

from modem_core.numerics.multigrid import Multigrid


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
