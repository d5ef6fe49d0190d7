"""The compiled cycle against its plain twin, and the choice of grids."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from multigrid_twin import Mesh, v_cycle

from modem_core.numerics.multigrid.hierarchy import coarsen
from modem_core.numerics.multigrid.preconditioner import Cycle, Hierarchy


def packed(mesh, potentials, shape):
    """A vector of (a, φ) in the kernels' layout."""
    edges, nodes = np.split(potentials, [len(mesh.length)])
    rows, _, blocks, columns, _, lanes = shape
    padded = np.zeros((4, rows, columns, blocks * lanes), complex)
    for target, part in zip(padded, [*mesh.components(edges), nodes.reshape(rows, columns, -1)], strict=True):
        target[tuple(map(slice, part.shape))] = part
    return np.einsum(
        "pcijbl->icbjpl", np.reshape([padded.real, padded.imag], (2, 4, rows, columns, blocks, lanes))
    )


@pytest.mark.parametrize(("shape", "permittivity"), [((2, 2, 2), 0), ((5, 19, 8), 0), ((6, 5, 7), 3e4)])
def test_the_cycle_equals_its_twin_and_is_symmetric(shape, permittivity):
    rng = np.random.default_rng(0)
    mesh = Mesh(*(rng.uniform(10, 40, n) for n in shape))
    mass = mesh.mass(10 ** rng.uniform(-3, 0, shape), 1e-3, permittivity)
    hierarchy = Hierarchy(*mesh.widths, has_permittivity=permittivity > 0)
    hierarchy.prepare(mass)
    cycle = Cycle(hierarchy)
    meshes = [Mesh(grid.hx, grid.hy, mesh.widths[2]) for grid in coarsen(*mesh.widths[:2])]

    pairs = []
    for b in mesh.random_sources(rng, 2):
        source = np.r_[b, (mesh.gradient.T @ b) * mesh.interior_nodes]
        cycle.residual[:] = packed(mesh, source, cycle.residual.shape)
        product, energy, _ = cycle.run()
        twin = v_cycle(meshes, mass, source)
        difference = cycle.correction - packed(mesh, twin, cycle.residual.shape)
        assert abs(difference).max() < 1e-5 * abs(twin).max()
        assert (product, energy) == pytest.approx((source @ twin, abs(np.vdot(source, twin))), 1e-4)
        pairs.append((source, twin))
    assert pairs[0][0] @ pairs[1][1] == pytest.approx(pairs[1][0] @ pairs[0][1], 1e-9)


WIDTHS = st.lists(st.floats(0.1, 1e6), min_size=2, max_size=60).map(np.array)


@given(WIDTHS, WIDTHS)
def test_any_widths_coarsen_to_one_column_at_bounded_cost(hx, hy):
    grids = coarsen(hx, hy)
    assert len(grids[-1].hx) == len(grids[-1].hy) == 2
    assert sum(len(grid.hx) * len(grid.hy) for grid in grids) < 3 * len(hx) * len(hy)
    assert all(grid.hx.sum() == pytest.approx(hx.sum()) for grid in grids)
