"""The solver on slabs against the same solver on the whole mesh. Threads stand in for ranks."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from multigrid_twin import Mesh

from modem_core.errors import SolveError
from modem_core.numerics.multigrid import Multigrid
from modem_core.numerics.multigrid.split import SplitMultigrid
from modem_core.numerics.partition import Partition


class Threads:
    """A `Group`."""

    def __init__(self, rank, board, barrier):
        self.rank, self.size, self._board, self._barrier = rank, len(board), board, barrier

    def _everyones(self, value):
        self._board[self.rank] = value
        self._barrier.wait()
        values = list(self._board)
        self._barrier.wait()
        return values

    def gather(self, values):
        return np.array(self._everyones(values))

    def exchange(self, sends, receives):
        posted = self._everyones({rank: array.copy() for rank, array in sends.items()})
        assert set(receives) == {rank for rank, each in enumerate(posted) if self.rank in each}
        for rank, array in receives.items():
            assert array.shape == posted[rank][self.rank].shape
            array[:] = posted[rank][self.rank]


def on_ranks(ranks, work):
    board, barrier = [None] * ranks, threading.Barrier(ranks, timeout=300)
    with ThreadPoolExecutor(ranks) as pool:
        return list(pool.map(work, [Threads(rank, board, barrier) for rank in range(ranks)]))


def held_edges(mesh, group):
    cells = Partition(mesh.shape[0], group.size).held(group.rank)
    parts = mesh.components(np.arange(len(mesh.length)))
    return np.concatenate(
        [part[cells.start : cells.stop + (axis > 0)].ravel() for axis, part in enumerate(parts)]
    )


def split_solve(mesh, mass, b, ranks, guess=None, **options):
    """The sum of the ranks' fields, and the iterations."""

    def work(group):
        edges, solver = held_edges(mesh, group), SplitMultigrid(*mesh.widths, group)
        solver.prepare(mass[edges])
        solution = solver.solve(b[:, edges], None if guess is None else guess[:, edges], **options)
        fields = np.zeros_like(b)
        fields[:, edges] = solution.fields
        return fields, solution.iterations

    fields, iterations = zip(*on_ranks(ranks, work), strict=True)
    assert np.ptp(iterations, axis=0).max() == 0
    return sum(fields), iterations[0]


def whole_solve(mesh, mass, b, **options):
    solver = Multigrid(*mesh.widths)
    solver.prepare(mass)
    return solver.solve(b, **options)


def coast(rng, cells=37):
    """Air, a sea and rough rock, with padding, so that the levels are cut at different places."""
    padding = 1.6 ** np.arange(1, 5)
    hx, hy = (1000 * np.r_[padding[::-1], np.ones(n - 8), padding] for n in (cells, 14))
    mesh = Mesh(hx, hy, np.r_[3e4, 3e3, 300, 50 * 2.0 ** np.arange(9)])
    conductivity = 0.01 * np.exp(rng.normal(size=mesh.shape))
    conductivity[:, :, :3], conductivity[: cells // 2, :, 3:6] = 1e-10, 3
    return mesh, conductivity


@given(st.integers(2, 500), st.integers(1, 40), st.integers(2, 5))
def test_every_row_has_one_owner(cells, ranks, least):
    partition = Partition(cells, ranks, least)
    assert [row for own in partition.owned for row in own] == list(range(cells + 1))
    sizes = [len(own) for own in partition.owned if own]
    assert partition.owned[0] and len(sizes) == partition.slabs
    assert min(sizes) >= min(least, cells) and max(sizes) - min(sizes) <= 2


@pytest.mark.parametrize(("ranks", "period"), [(2, 1e-3), (3, 1e3), (4, 1), (7, 100), (12, 1)])
def test_slabs_take_at_most_two_more_iterations(ranks, period):
    rng = np.random.default_rng(ranks)
    mesh, conductivity = coast(rng)
    mass = mesh.mass(conductivity, period)
    b = mesh.random_sources(rng, 1) * (abs(mass) > 1e-6 * np.median(abs(mass)))
    whole = whole_solve(mesh, mass, b, tolerance=1e-8)
    fields, iterations = split_solve(mesh, mass, b, ranks, tolerance=1e-8)
    assert np.linalg.norm(fields - whole.fields) < 1e-6 * np.linalg.norm(whole.fields)
    assert iterations <= whole.iterations + 2


@pytest.mark.parametrize(("shape", "ranks", "permittivity"), [((6, 2, 2), 2, 0), ((11, 7, 9), 3, 3e4)])
def test_slabs_match_the_direct_solve_and_use_a_guess(shape, ranks, permittivity):
    rng = np.random.default_rng(0)
    mesh = Mesh(*(rng.uniform(10, 40, n) for n in shape))
    mass, b = mesh.mass(10 ** rng.uniform(-3, 0, shape), 1e-3, permittivity), mesh.random_sources(rng, 2)
    mesh.components(b[1])[0][1:] = mesh.components(b[1])[1][1:] = mesh.components(b[1])[2][1:] = 0
    exact = mesh.solve(mass, b)  # The second source lies wholly on rank 0.
    fields, _ = split_solve(mesh, mass, b, ranks, tolerance=1e-11)
    np.testing.assert_allclose(fields, exact, atol=1e-9 * abs(exact).max())
    assert not split_solve(mesh, mass, b, ranks, exact, tolerance=1e-7)[1].any()


@pytest.mark.parametrize("trouble", ["did not converge", "not finite"])
def test_all_ranks_raise_alike_and_can_go_on(trouble):
    rng = np.random.default_rng(0)
    mesh = Mesh(*(rng.uniform(10, 40, n) for n in (12, 5, 4)))
    mass, b = mesh.mass(np.full(mesh.shape, 0.1), 1e-3), mesh.random_sources(rng, 1)

    def work(group):
        edges, solver = held_edges(mesh, group), SplitMultigrid(*mesh.widths, group)
        solver.prepare(mass[edges] * (np.nan if trouble == "not finite" and group.rank == 2 else 1))
        with pytest.raises(SolveError, match=trouble) as caught:
            solver.solve(b[:, edges], max_iterations=1)
        solver.prepare(mass[edges])
        return str(caught.value), solver.solve(b[:, edges]).iterations[0]

    assert len(set(on_ranks(3, work))) == 1
