"""Local processes, the assignment of tasks, and the budgets for threads and memory."""

import itertools
import multiprocessing
import os
import signal
import time
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from parallel_helpers import PERIODS, assert_same, measure, play, toy_inversion
from threadpoolctl import threadpool_info
from toy import toy_run

from modem_core import InputError, ModemError, SolveError
from modem_core.contracts import Solution, Task
from modem_core.engine.field_store import FieldStore
from modem_core.engine.worker import FieldWorker
from modem_core.runs.memory import estimate_memory
from modem_core.schedulers import automatic, balance, local
from modem_core.solvers.direct import Direct
from modem_core.storage import read_run


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return measure(tmp_path_factory.mktemp("serial"), parallel="serial")


def where(worker, task, shared, own):
    return os.getpid()


def threads(worker, task, shared, own):
    return os.environ["MODEM_THREADS"], max(pool["num_threads"] for pool in threadpool_info())


def stored_bytes(worker, task, shared, own):
    return worker.fields.in_memory, worker.fields.on_disk


def fail_first(worker, task, shared, own):
    if task.system == 0:
        raise shared
    return np.zeros(100_000)


def megabyte(worker, task, shared, own):
    return np.ones(10**6, np.uint8)


def die_or_dawdle(worker, task, leader, own):
    if os.getpid() == leader:
        time.sleep(60)
    os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.parametrize("parallel", [{"workers": 2}, {"workers": 4}, {"workers": 50, "field_memory": 0}])
def test_workers_give_the_serial_numbers_and_history(parallel, serial, tmp_path):
    assert_same(measure(tmp_path, parallel=parallel), serial)


def test_fresh_interpreters_serve_a_script_without_a_main_guard(serial, tmp_path):
    done = play("spawned", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert_same(dict(np.load(tmp_path / "numbers.npz")), serial)


def test_workers_need_nothing_that_windows_lacks(serial, tmp_path):
    done = play("windows", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "cannot fork" in done.stdout
    assert_same(dict(np.load(tmp_path / "numbers.npz")), serial)
    assert "in 2 processes" in (tmp_path / "run" / "run.log").read_text()


def count_processes():
    run = toy_run(PERIODS, parallel={"workers": 2})
    with run.simulation() as simulation:
        simulation.solve(run.prior.vector)
        return len(set(simulation.sweep(where, None)))


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_worker_of_the_users_own_pool_can_have_workers():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply(count_processes) == 2


@pytest.mark.parametrize(("scene", "status"), [("left open", 0), ("leader killed", -signal.SIGKILL)])
def test_workers_end_with_a_script_that_never_closes_them(scene, status, tmp_path):
    # They have the script's output, so this returns only when they have ended.
    assert play(scene, tmp_path).returncode == status


def test_under_nohup_a_hang_up_stops_nobody(serial, tmp_path):
    done = play("nohup", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    np.testing.assert_allclose(read_run(tmp_path / "run").model().vector, serial["model"], rtol=1e-10)


def test_the_leader_works_too_and_no_worker_outlives_the_team():
    run = toy_run(PERIODS, parallel={"workers": 5})
    with run.simulation() as simulation:
        simulation.solve(run.prior.vector)
        processes = set(simulation.sweep(where, None))
    assert len(processes) == 5
    processes.remove(os.getpid())
    for process in processes:
        with pytest.raises(ProcessLookupError):
            os.kill(process, 0)


def test_the_leader_holds_only_its_own_results_and_the_one_in_hand():
    run = toy_run(tuple(np.arange(1.0, 13)), parallel={"workers": 6})
    with run.simulation() as simulation:
        simulation.solve(run.prior.vector)
        assert len(simulation.team._worker.fields) == 2
        tracemalloc.start()
        total = sum(int(part[0]) for part in simulation.sweep(megabyte, None))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert total == 12
    assert peak < 4.5e6


def test_small_problems_get_workers_only_once_they_have_proved_slow(monkeypatch):
    monkeypatch.setattr(automatic, "count_cores", lambda: 3)
    run = toy_run(PERIODS, parallel={})
    with run.simulation() as simulation:
        first = simulation.solve(run.prior.vector)
        assert set(simulation.sweep(where, None)) == {os.getpid()}
        monkeypatch.setattr(local, "_LARGE", 0)
        second = simulation.solve(run.prior.vector)
        assert len(set(simulation.sweep(where, None))) == 3
    np.testing.assert_array_equal(first.data, second.data)


class Lazy(Direct):
    """Stays half way between its guess and the solution, so that a lost guess shows in the results."""

    iterative = True

    def prepare(self, operator):
        factors = super().prepare(operator)

        class Inverse:
            def solve(self, rhs, *, transpose, guess, slack):
                fields = factors.solve(rhs, transpose=transpose).fields
                return Solution(fields if guess is None else (fields + guess) / 2)

        return Inverse()


def test_tasks_move_to_even_out_measured_times_and_take_their_fields_along(monkeypatch):
    plain_run = FieldWorker.run

    def timed_run(worker, job, task, shared, own):
        return plain_run(worker, job, task, shared, own)._replace(seconds=(3.0, 1.0, 1.0, 1.0)[task.system])

    monkeypatch.setattr(FieldWorker, "run", timed_run)
    gradients = {}
    for workers in (1, 2):
        run = toy_run((1.0, 2.0, 4.0, 8.0), solver=Lazy(), parallel={"workers": workers})
        with run.objective() as problem:
            gradients[workers] = [problem.at(np.full(16, x)).gradient() for x in (0.0, 0.1, 0.2)]
            first, *others = problem.simulation.sweep(where, None)
    assert len(set(others)) == 1
    assert first not in others
    np.testing.assert_array_equal(gradients[1], gradients[2])


@given(st.lists(st.floats(0.1, 10), min_size=1, max_size=7), st.integers(1, 3))
def test_assignments_are_near_the_best_possible(seconds, workers):
    costs = dict(enumerate(seconds))

    def longest(owners):
        return max(balance.loads_of(owners, costs, workers))

    choices = itertools.product(range(workers), repeat=len(costs))
    best = min(longest(dict(enumerate(choice))) for choice in choices)
    blind = balance.assign(dict.fromkeys(costs, 1.0), workers)
    assert longest(balance.assign(costs, workers)) <= 4 / 3 * best  # Graham's bound.
    assert longest(balance.improve(blind, costs, workers)) <= min(longest(blind), 1.5 * best)


@pytest.mark.parametrize(
    ("error", "kind", "message"),
    [
        (SolveError("no convergence"), SolveError, "period 1 s: no convergence"),
        (InputError("bad", "a.dat", 3), InputError, "a.dat, line 3: bad"),
        (MemoryError(), ModemError, "period 1 s: out of memory"),
        (KeyError("oops"), ModemError, "worker 2 failed with KeyError: 'oops'"),
    ],
)
def test_a_team_goes_on_after_an_error_or_an_unread_sweep(error, kind, message):
    run = toy_run(PERIODS, parallel={"workers": 3})
    with run.simulation() as simulation:
        before = simulation.solve(run.prior.vector).data
        with pytest.raises(kind, match=message):
            list(simulation.sweep(fail_first, error))
        next(simulation.sweep(where, None))
        np.testing.assert_array_equal(simulation.solve(run.prior.vector).data, before)


def test_a_killed_worker_is_noticed_while_the_leader_is_busy():
    run = toy_run(PERIODS, parallel={"workers": 2})
    started = time.monotonic()
    with run.simulation() as simulation:
        simulation.solve(run.prior.vector)
        with pytest.raises(ModemError, match=r"worker 1 was killed \(SIGKILL\), most likely because memory"):
            list(simulation.sweep(die_or_dawdle, os.getpid()))
    assert time.monotonic() - started < 50


def test_sigterm_to_a_worker_stops_the_run_cleanly(tmp_path):
    done = play("terminated", tmp_path)
    assert (done.returncode, done.stderr) == (
        143,
        "stopped by SIGTERM after iteration 2; continue with --resume\n",
    )
    assert len(read_run(tmp_path / "run").history) == 3


@pytest.mark.parametrize(
    ("parallel", "variable", "expected"),
    [
        ({"workers": 2}, None, 4),
        ({"workers": 5}, None, 1),
        ({"workers": 2}, "3", 3),
        ({"workers": 2, "threads": 99}, "1", 4),
    ],
)
def test_threads_share_out_the_spare_cores(parallel, variable, expected, monkeypatch):
    monkeypatch.setattr(automatic, "count_cores", lambda: 8)
    for name in ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS"):
        monkeypatch.delenv(name, raising=False)
    if variable:
        monkeypatch.setenv("OMP_NUM_THREADS", variable)
    run, environment = toy_run(PERIODS, parallel=parallel), dict(os.environ)
    with run.simulation() as simulation:
        simulation.solve(run.prior.vector)
        for solver, blas in simulation.sweep(threads, None):
            assert int(solver) == expected >= blas
    assert os.environ == environment


def test_fields_beyond_the_budget_go_to_disk_and_the_estimate_says_so(tmp_path):
    field = 3 * 16 * 16  # Sources, unknowns, bytes.
    run = toy_run(PERIODS, parallel={"workers": 1, "field_memory": 2e-9 * field + 1e-9, "scratch": tmp_path})
    with run.objective() as problem:
        problem.at(np.zeros(16)).gradient()
        assert next(problem.simulation.sweep(stored_bytes, None)) == (2 * field, 4 * field)
    estimate = estimate_memory(run)
    assert estimate.on_disk == pytest.approx(4 * field, abs=2)
    assert not estimate.warning
    assert "may need" in replace(estimate, available=1e6).warning
    assert not list(tmp_path.iterdir())


@given(st.lists(st.tuples(st.integers(0, 3), st.integers(0, 4)), max_size=30), st.integers(0, 300))
def test_the_field_store_behaves_like_a_dictionary(steps, budget):
    store, twin = FieldStore(budget), {}
    for number, (index, size) in enumerate(steps):
        key = (Task(index, 0, 1), "forward")
        if size:
            store[key] = twin[key] = (number + 1j * np.arange(2 * size)).reshape(size, 2).T
        else:
            np.testing.assert_array_equal(store.pop(key, None), twin.pop(key, None))
        assert store.in_memory <= budget
        assert store.in_memory + store.on_disk == sum(field.nbytes for field in twin.values())
    np.testing.assert_equal(dict(store), twin)


def test_bad_options_are_named(tmp_path):
    with pytest.raises(InputError, match="ranks_per_solve = 2 needs MPI ranks"):
        toy_inversion(tmp_path, parallel={"ranks_per_solve": 2}).simulation()
    with pytest.raises(InputError, match="scratch: there is no folder"):
        toy_inversion(tmp_path, parallel={"ranks_per_solve": 1, "scratch": tmp_path / "none"})
    with pytest.raises(ModemError, match="cannot keep fields there"):
        FieldStore(0, tmp_path / "none")[Task(0, 0, 1), "forward"] = np.ones(3)
