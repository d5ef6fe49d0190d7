"""Solves that are split among real ranks, under a real mpiexec."""

import tracemalloc
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from parallel_helpers import HERE, run_python
from split_cases import CASES, GRID, invert, measure

import modem_core
from modem_core.contracts import Model
from modem_core.grids import TensorGrid
from modem_core.numerics.boxes import Box
from modem_core.numerics.staggered import EdgeAverage, Padding
from modem_core.storage import read_run

SCENES = {
    2: [
        "products:2:csem",
        "products:2:mt-cut",
        "products:2:csem-cut",
        "refuse:3",
        "unsplittable:2",
        "signal:2",
    ],
    4: [
        "gradient:4:mt",
        "gradient:4:csem-total",
        "products:2:mt-one-period",
        "begin:4",
        "resume:2",
        "solve:2",
        "bug:4",
    ],
    6: ["gradient:3:mt", "products:3:csem-total", "refuse:6"],
}


@pytest.fixture(scope="module")
def played(tmp_path_factory):
    @cache
    def on(ranks):
        folder = tmp_path_factory.mktemp("split")
        return folder, run_python(HERE / "split_program.py", folder, *SCENES[ranks], ranks=ranks)

    return on


@cache
def serial(case):
    return measure(case, "serial", all_products=True)


@pytest.mark.parametrize(
    ("ranks", "scene"),
    [(n, scene) for n, scenes in SCENES.items() for scene in scenes if scene.count(":") == 2],
)
def test_groups_give_the_serial_numbers(ranks, scene, played):
    folder, done = played(ranks)
    assert (folder / f"{scene}.npz").exists(), done.stderr
    found, expected = dict(np.load(folder / f"{scene}.npz")), serial(scene.split(":")[2])
    assert found.pop("iterations") <= expected["iterations"] + 2
    for name, values in found.items():
        np.testing.assert_allclose(
            values, expected[name], rtol=0, atol=2e-6 * abs(values).max(), err_msg=name
        )


def test_an_inversion_resumes_with_other_groups(played, tmp_path):
    folder, _ = played(4)
    record, expected = read_run(folder / "run"), invert(tmp_path / "run", "serial", 2)
    assert [row.iteration for row in record.history] == [0, 1, 2]
    np.testing.assert_allclose(record.model().vector, expected.model.vector, rtol=1e-3)
    log = (folder / "run" / "run.log").read_text()
    assert "4 MPI ranks, 4 to each solve" in log and "4 MPI ranks, 2 to each solve" in log


def test_a_failure_on_one_rank_reaches_the_caller_and_the_group_goes_on(played):
    _, done = played(4)
    assert done.returncode == 0
    assert all(line.startswith("warning:") for line in done.stderr.splitlines())  # Advice on the tiny grid.
    solve, first, bug, second = done.stdout.splitlines()
    assert solve.startswith("caught SolveError: period") and solve.endswith("made up")
    assert bug == "caught ModemError: rank 3 failed with ZeroDivisionError: made up"
    assert first == second == "went on: True"


def test_a_signal_to_one_rank_stops_the_job(played):
    _, done = played(2)
    assert (done.returncode, done.stderr) == (143, "stopped by SIGTERM\n")


@pytest.mark.parametrize(
    ("ranks", "message"),
    [
        (2, "ranks_per_solve = 3 needs a multiple of 3 MPI ranks, but this job has 2"),
        (2, "the solver 'direct' cannot split a solve across ranks"),
        (2, "the method 'toy' cannot split a solve across ranks"),
        (6, "too many for a grid with 12 cells along x: each rank needs 3 of them, so use at most 4"),
    ],
)
def test_what_cannot_be_split_is_refused(ranks, message, played):
    assert played(ranks)[1].stdout.count(message) == 1


def test_a_box_has_the_whole_meshs_values_and_columns():
    random, padding = np.random.default_rng(0), Padding(air=[500, 50], floor=[400])
    model = Model(
        GRID, {name: random.uniform(1, 2, GRID.shape) for name in ("conductivity", "conductivity_z")}
    )
    box = Box(padding.mesh(GRID), [slice(3, 8), slice(0, 2), slice(1, None)])
    whole, part = (EdgeAverage(model, padding, box=each).linearise(model.vector) for each in (None, box))
    edges, weights = box.edges(), random.normal(size=box.mesh.n_edges)
    np.testing.assert_allclose(part.value, whole.value[edges])
    np.testing.assert_allclose(part.pull(weights), whole.pull(np.bincount(edges, weights, len(whole.value))))
    rows = box.whole.curl(1, random.uniform(-400, 400, (50, 3)))
    np.testing.assert_array_equal(box.columns(rows).toarray(), rows.toarray()[:, edges])
    np.testing.assert_array_equal(box.whole.boundary_edges, np.flatnonzero(box.whole.boundary()))


@pytest.mark.parametrize(
    ("case", "air"), [("mt-one-period", {"air_layers": [25.0] * 40}), ("csem", {"air_growth": 1.1})]
)
def test_discretising_keeps_no_array_of_all_edges(case, air):
    # Arrays of cells stay whole, so the mesh is made mostly of air.
    grid = TensorGrid.centred(np.full(80, 25.0), np.full(80, 25.0), np.full(4, 25.0))
    prior = Model(grid, {"conductivity": np.full(grid.shape, 0.05)})
    (dataset,) = modem_core.load(model={"prior": prior}, survey=[CASES[case]() | air]).datasets
    tracemalloc.start()
    try:
        (whole,) = dataset.discretise(prior)
        (part,) = dataset.discretise(prior, SimpleNamespace(rank=1, size=4))
        sizes = [trace.size for trace in tracemalloc.take_snapshot().traces]
    finally:
        tracemalloc.stop()
    assert part.size < 0.3 * whole.size
    assert max(sizes) < 4 * whole.size and whole.size not in sizes  # Neither of numbers, nor a mask.
