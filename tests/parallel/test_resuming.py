"""Runs that are killed, stopped, short of disk, resumed, or in each other's way."""

import os
import resource
import signal
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from parallel_helpers import toy_inversion
from toy import Toy, toy_model

from modem_core import InputError, ModemError, invert
from modem_core.contracts import Model, Observer
from modem_core.grids import TensorGrid
from modem_core.interrupts import Stopped
from modem_core.storage import add_result, read_run


class At(Observer):
    iteration: int
    action: Callable

    def update(self, progress):
        if progress.state.iteration == self.iteration and not progress.state.stop:
            self.action()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    run = toy_inversion(tmp_path_factory.mktemp("whole"))
    invert(run)
    return read_run(run.folder)


def assert_like(folder, whole):
    record = read_run(folder)
    assert record.stop == whole.stop == "reached the limit of 6 iterations"
    for name in ("iteration", "rms", "trade_off"):
        found, expected = ([getattr(row, name) for row in each.history] for each in (record, whole))
        np.testing.assert_allclose(found, expected, rtol=1e-10)
    for row in whole.history:
        np.testing.assert_allclose(
            record.model(row.iteration).vector, whole.model(row.iteration).vector, 1e-10
        )
    assert (folder / "model.rho").read_text() == (whole.folder / "model.rho").read_text()
    assert not (folder / "run.journal").exists()


def in_child(action):
    """Start a process that does `action`, and return its id."""
    child = os.fork()
    if not child:
        try:
            action()
            os._exit(0)
        finally:
            os._exit(1)
    return child


def status_of(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


def stored_iterations(folder):
    return len(read_run(folder).history) if (folder / "run.h5").exists() else 0


def logged_iterations(folder):
    log = folder / "run.log"
    return log.read_text().count("  iteration ") if log.exists() else 0


@pytest.mark.parametrize("search", ["lbfgs", "nlcg"])
def test_runs_killed_at_random_moments_resume_to_the_same_result(search, tmp_path):
    run = toy_inversion(
        tmp_path / "whole", search={"name": search, "max_iterations": 6}, parallel={"workers": 2}
    )
    seconds = invert(run).seconds
    for trial, moment in enumerate(np.random.default_rng(0).uniform(0, 1.1 * seconds, 3)):
        run = replace(run, folder=tmp_path / str(trial))
        child = in_child(lambda run=run: invert(run))
        time.sleep(moment)
        os.kill(child, signal.SIGKILL)
        status_of(child)
        assert stored_iterations(run.folder) >= logged_iterations(run.folder)
        invert(replace(run, scheduler=run.scheduler.model_copy(update={"workers": 1})), resume=True)
        assert_like(run.folder, read_run(tmp_path / "whole"))


@pytest.mark.parametrize("write", [0, 1, 2, 5, 6, 15, 16, 17])
def test_a_kill_in_the_middle_of_any_write_loses_nothing(write, whole, tmp_path):
    # run.h5, then two files for each of seven iterations, and then the model, the data and run.h5 again.
    run = toy_inversion(tmp_path)

    def die_while_writing():
        calls, publish = iter(range(99)), Path.replace

        def cut_short(scratch, target):
            if next(calls) == write:
                os.truncate(scratch, scratch.stat().st_size // 2)
                os.kill(os.getpid(), signal.SIGKILL)
            return publish(scratch, target)

        Path.replace = cut_short
        invert(run)

    assert status_of(in_child(die_while_writing)) == -signal.SIGKILL
    assert stored_iterations(tmp_path) == min(max(write - 1, 0) // 2, 7)
    invert(run, resume=True)
    assert_like(tmp_path, whole)
    assert not list(tmp_path.glob(".*.part*"))


@pytest.mark.parametrize(("iteration", "room"), [(2, 3000), (6, 50_000)])
def test_a_full_disk_is_one_message_and_loses_nothing(iteration, room, whole, tmp_path):
    run = toy_inversion(tmp_path)

    def run_out_of_room():
        full = At(iteration=iteration, action=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
        with pytest.raises(ModemError, match=r"\.h5: cannot be written: File too large"):
            invert(run, observers=[full])

    assert status_of(in_child(run_out_of_room)) == 0
    assert stored_iterations(tmp_path) == iteration + 1
    invert(run, resume=True)
    assert_like(tmp_path, whole)


@pytest.mark.parametrize(("number", "kind"), [(signal.SIGTERM, Stopped), (signal.SIGINT, KeyboardInterrupt)])
def test_a_signal_leaves_a_tidy_folder(number, kind, whole, tmp_path, request):
    # A shell starts background jobs with Ctrl-C ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    run = toy_inversion(tmp_path)
    with pytest.raises(kind):
        invert(run, observers=[At(iteration=3, action=lambda: signal.raise_signal(number))])
    assert {path.name for path in tmp_path.glob("[!.]*")} == {
        "run.h5",
        "run.log",
        "model.rho",
        "predicted.dat",
    }
    assert (tmp_path / "run.log").read_text().endswith("after iteration 3; continue with --resume\n")
    assert not read_run(tmp_path).stop
    with pytest.raises(InputError, match="holds an unfinished run, at iteration 3"):
        invert(run)
    invert(run, resume=True)
    assert_like(tmp_path, whole)


def test_a_finished_run_goes_on_only_under_new_rules(whole, tmp_path):
    short = toy_inversion(tmp_path, iterations=3)
    first = invert(short)
    add_result(tmp_path, "uncertainty", {"spread": np.ones(3)})
    again = invert(short, resume=True)
    assert (again.solves, again.state.stop) == (first.solves, first.state.stop)
    assert read_run(tmp_path).results == ["uncertainty"]

    invert(toy_inversion(tmp_path), resume=True)
    assert_like(tmp_path, whole)
    record = read_run(tmp_path)
    assert record.result("uncertainty") is None
    assert record.settings["search"]["max_iterations"] == 6
    assert np.all(np.diff([(row.solves, row.seconds) for row in record.history], axis=0) > 0)


def test_resume_refuses_another_problem_and_leaves_the_run_alone(tmp_path):
    run = toy_inversion(tmp_path, iterations=2)
    invert(run)
    before, survey = (tmp_path / "run.h5").read_bytes(), run.surveys[0]

    def with_data(data, **keys):
        return {"survey": [{"method": Toy(), "data": data, **keys}]}

    moved = (replace(survey.receivers[0], x=1.0), *survey.receivers[1:])
    wider = Model(TensorGrid([2.0], [1.0], np.ones(16)), run.prior.properties)
    for tables, cause in [
        (with_data(survey.with_values(survey.values * (1 + 1e-9))), "data of survey 1 have changed"),
        (with_data(survey.with_values(survey.values, 2 * survey.errors)), "data of survey 1 have changed"),
        (with_data(replace(survey, receivers=moved)), "data of survey 1 have changed"),
        (with_data(survey, weight=2.0), r"`weight` in \[\[survey\]\] has changed"),
        ({"model": {"prior": wider}}, "grid has changed"),
        ({"model": {"prior": toy_model(bump=0.1)}}, "prior model has changed"),
        ({"covariance": {"smoothing": 0.1}}, r"`smoothing` in \[covariance\] has changed \(it was 0.3\)"),
        ({"search": "nlcg"}, "the search was 'lbfgs' and is now 'nlcg'"),
    ]:
        with pytest.raises(InputError, match=cause):
            invert(toy_inversion(tmp_path, **tables), resume=True)

    # As if the covariance's file had been edited.
    edited = replace(run)
    vars(edited)["root"] = replace(run.root, smooth=lambda x: 2 * run.root.smooth(x))
    with pytest.raises(InputError, match="the covariance or the mapping has changed"):
        invert(edited, resume=True)
    assert (tmp_path / "run.h5").read_bytes() == before


def test_a_run_is_replaced_only_on_request_and_never_while_it_goes_on(tmp_path):
    run = toy_inversion(tmp_path, iterations=2)

    def intrude():
        for flag in ("resume", "overwrite"):
            with pytest.raises(InputError, match="another process is writing this run"):
                invert(run, **{flag: True})

    invert(run, observers=[At(iteration=1, action=intrude)])
    old = read_run(tmp_path)
    with pytest.raises(InputError, match=r"holds a finished run.*--resume.*--overwrite"):
        invert(run)
    no_errors = run.surveys[0].with_values(run.surveys[0].values, np.zeros(len(run.surveys[0])))
    with pytest.raises(InputError, match="a misfit needs it positive"):
        invert(toy_inversion(tmp_path, survey=[{"method": Toy(), "data": no_errors}]), overwrite=True)
    assert len(read_run(tmp_path).history) == 3

    invert(toy_inversion(tmp_path, iterations=1), overwrite=True)
    assert len(read_run(tmp_path).history) == logged_iterations(tmp_path) == 2
    with pytest.raises(InputError, match="another run has replaced"):
        old.model()
