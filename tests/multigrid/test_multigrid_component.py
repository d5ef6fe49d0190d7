"""The `multigrid` component against the `direct` one, on systems with and without wall equations."""

import numpy as np
import pytest
import scipy.sparse as sp

from modem_core.contracts import Coupling, Operator, System
from modem_core.errors import InputError, SolveError
from modem_core.numerics.staggered import CurlCurl, Mesh
from modem_core.solvers.direct import Direct
from modem_core.solvers.multigrid import MultigridSolver

MESH = Mesh(
    np.array([300.0, 100, 100, 200]), np.array([200.0, 100, 150, 100, 400]), np.full(5, 80.0), (0, 0, 0)
)


def make_operator(rng, *, walls, sparse_coupling=False, mesh=MESH):
    n = int(mesh.boundary().sum())
    unsymmetric = sp.eye_array(n) + 0.3 * sp.eye_array(n, k=1)
    structure = CurlCurl(mesh, unsymmetric.tocsr() if walls else None)
    left = 1e-4j * sp.eye_array(mesh.n_edges, format="csr") if sparse_coupling else 1e-4j
    conductance = rng.uniform(1, 100, mesh.n_edges) * (walls or ~mesh.boundary())
    system = System(
        "test", structure.stiffness, [Coupling(None, left)], 2, None, None, [], structure=structure
    )
    return Operator(system, [conductance])


def solve(inverse, rhs, transpose=False, slack=1.0):
    return inverse.solve(rhs.copy(), transpose=transpose, guess=None, slack=slack)


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize(("walls", "sparse_coupling"), [(False, False), (True, False), (True, True)])
def test_it_inverts_the_whole_operator(walls, sparse_coupling, transpose):
    rng = np.random.default_rng(1)
    operator = make_operator(rng, walls=walls, sparse_coupling=sparse_coupling)
    rhs = rng.normal(size=(2, MESH.n_edges, 2)) @ [1, 1j]
    exact = solve(Direct().prepare(operator), rhs, transpose).fields
    found = solve(MultigridSolver(tolerance=1e-12).prepare(operator), rhs, transpose).fields
    assert abs(found - exact).max() < 1e-10 * abs(exact).max()


def test_operators_and_meshes_may_alternate():
    rng = np.random.default_rng(2)
    meshes = [MESH, MESH, Mesh(*(2 * h for h in MESH.widths), (0, 0, 0))]
    inverses = [MultigridSolver().prepare(make_operator(rng, walls=True, mesh=mesh)) for mesh in meshes]
    rhs = rng.normal(size=(1, MESH.n_edges)) + 0j
    first, second = ([solve(inverse, rhs).fields for inverse in inverses] for _ in range(2))
    assert np.array_equal(first, second)
    assert not np.allclose(first[0], first[1])


def test_slack_saves_iterations_and_the_limit_is_an_error():
    rng = np.random.default_rng(3)
    operator, rhs = make_operator(rng, walls=False), rng.normal(size=(1, MESH.n_edges)) + 0j
    inverse = MultigridSolver(tolerance=1e-9).prepare(operator)
    assert 0 < solve(inverse, rhs, slack=1e20).iterations < solve(inverse, rhs).iterations
    with pytest.raises(SolveError, match="did not converge: after 2 iterations"):
        solve(MultigridSolver(tolerance=1e-9, max_iterations=2).prepare(operator), rhs)


def test_a_coupling_between_edges_is_refused():
    structure, mixing = CurlCurl(MESH), sp.eye_array(MESH.n_edges, k=1, format="csr")
    system = System("test", None, [Coupling(None, mixing)], 1, None, None, [], structure=structure)
    with pytest.raises(InputError, match="needs a diagonal conductivity"):
        solve(
            MultigridSolver().prepare(Operator(system, [np.ones(MESH.n_edges)])), np.ones((1, MESH.n_edges))
        )


def test_a_system_without_a_mesh_is_refused():
    with pytest.raises(InputError, match="needs a 3-D rectangular mesh"):
        MultigridSolver().prepare(Operator(System("test", None, [], 1, None, None, []), []))
