"""Real ranks under a real mpiexec."""

import time

import numpy as np
import pytest
from parallel_helpers import PERIODS, assert_same, measure, play, run_python, toy_inversion
from toy import toy_run

import modem_core
from modem_core.storage import read_run


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return measure(tmp_path_factory.mktemp("serial"), parallel="serial")


@pytest.mark.parametrize("ranks", [1, 2, 3, 5])
def test_ranks_give_the_serial_numbers_and_history(ranks, serial, tmp_path):
    # There are three periods, so five ranks split their sources.
    done = play("numbers", tmp_path, ranks)
    assert (done.returncode, done.stdout, done.stderr) == (0, "done\n", "")
    assert_same(dict(np.load(tmp_path / "numbers.npz")), serial)
    assert f"in {ranks} MPI rank" in (tmp_path / "run" / "run.log").read_text()


def test_ranks_go_on_after_a_solve_has_failed(tmp_path):
    done = play("diverged", tmp_path, 2)
    caught, rms = done.stdout.splitlines()
    assert (done.returncode, caught) == (0, "caught period 1 s: no convergence")
    assert done.stderr == "warning: a worker's warning\n"
    with toy_run(PERIODS).objective() as problem:
        assert float(rms) == pytest.approx(problem.at(np.zeros(problem.n_parameters)).rms, rel=1e-12)


def test_a_killed_rank_ends_the_job_and_the_run_resumes_without_mpi(serial, tmp_path):
    done = play("killed", tmp_path, 2)
    assert done.returncode != 0
    assert time.time() - float((tmp_path / "when").read_text()) < 50  # The other rank was busy for 60 s.
    assert read_run(tmp_path / "run").history[-1].iteration == 2
    result = modem_core.invert(toy_inversion(tmp_path / "run"), resume=True)
    np.testing.assert_allclose(result.model.vector, serial["model"], rtol=1e-10)


@pytest.mark.parametrize(
    ("scene", "ranks", "status", "message"),
    [
        ("bug", 3, 1, "error: rank 2 failed with ZeroDivisionError: a bug in a plugin"),
        ("terminated", 2, 143, "stopped by SIGTERM after iteration 2; continue with --resume"),
    ],
)
def test_trouble_on_one_rank_ends_the_job_with_its_cause(scene, ranks, status, message, tmp_path):
    done = play(scene, tmp_path, ranks)
    assert time.time() - (tmp_path / "trouble").stat().st_mtime < 50
    assert done.returncode == status
    assert done.stderr.count(message) == 1
    assert len(read_run(tmp_path / "run").history) == 3
    assert not (tmp_path / "run" / "run.journal").exists()


def test_bad_input_is_reported_once(tmp_path):
    (tmp_path / "run.toml").write_text("[modle]\n")
    done = run_python("-m", "modem_core", "invert", tmp_path / "run.toml", ranks=2)
    assert done.returncode == 2
    assert done.stderr.count("error:") == 1


def test_without_mpi4py_ranks_stop_with_advice(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ModuleNotFoundError(\"No module named 'mpi4py'\")")
    done = run_python("-m", "modem_core", "plugins", ranks=2, first_on_path=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert done.stderr.count("pip install mpi4py") == 1


def test_a_launcher_that_the_library_cannot_talk_to_gets_advice(monkeypatch):
    library = run_python("-c", "from mpi4py import MPI; print(MPI.Get_library_version())").stdout
    if "MPICH" not in library or "pmix" in library.lower():
        pytest.skip("this needs an MPICH without PMIx")
    # What Open MPI's mpiexec sets.
    for name, value in {
        "OMPI_COMM_WORLD_RANK": 0,
        "OMPI_COMM_WORLD_SIZE": 2,
        "PMIX_RANK": 0,
        "PMIX_NAMESPACE": 1,
    }.items():
        monkeypatch.setenv(name, str(value))
    done = run_python("-m", "modem_core", "plugins")
    assert done.returncode == 2
    assert done.stderr.startswith("error: this is one of 2 MPI ranks, but the launcher does not belong")
