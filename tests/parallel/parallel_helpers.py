import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from toy import toy_run

import modem_core
from modem_core.storage import read_run

HERE = Path(__file__).parent
PERIODS = (1.0, 4.0, 16.0)


def toy_inversion(folder, iterations=6, **tables):
    tables.setdefault("search", {"max_iterations": iterations})
    return toy_run(PERIODS, output={"folder": folder, "observers": []}, **tables)


def measure(folder, **tables):
    """Every kind of product, and an inversion's history."""
    run = toy_inversion(folder / "run", **tables)
    with run.objective() as problem:
        x, v = 0.1 * np.random.default_rng(0).normal(size=(2, problem.n_parameters))
        point = problem.at(x)
        numbers = {"residual": point.residual, "gradient": point.gradient()}
        # A second team, while the first still holds its fields.
        numbers["forward"] = modem_core.forward(run)[0].values
        numbers |= {"push": point.push(v), "hessian": point.hessian(v)}
        numbers["parts"] = point.pull_parts(point.residual)
    modem_core.invert(run)
    record = read_run(run.folder)
    history = [(row.rms, row.trade_off, row.model_norm, row.solves) for row in record.history]
    return numbers | {"history": np.array(history), "model": record.model().vector}


def assert_same(found, expected):
    assert set(found) == set(expected)
    for name, values in expected.items():
        scale = 0 if name in ("history", "model") else abs(values).max()
        np.testing.assert_allclose(found[name], values, rtol=1e-10, atol=1e-13 * scale, err_msg=name)


def mpiexec(ranks):
    pytest.importorskip("mpi4py")
    found = shutil.which(
        "mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    )
    if not found:
        pytest.skip("there is no mpiexec")
    return [found, "-n", str(ranks)]


def run_python(*arguments, ranks=None, first_on_path=None, **options):
    """Run Python to its end. The time limit turns a hang into a failure."""
    path = os.pathsep.join(map(str, filter(None, [first_on_path, HERE.parent, os.environ.get("PYTHONPATH")])))
    command = [*(mpiexec(ranks) if ranks else []), sys.executable, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": path, "OMP_NUM_THREADS": "1"}
    return subprocess.run(
        command,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=240,
        **options,
    )


def play(scene, folder, ranks=None):
    return run_python(HERE / "parallel_program.py", scene, folder, ranks=ranks)
