"""Kill `modem invert` with SIGKILL at random moments, resume it, and compare with a run that was left alone.

    python benchmarks/kills.py [FOLDER] [--trials 20] [--ranks 2]

FOLDER has a run.toml and its inputs, and is copied. By default it is a small 3-D MT survey. With --ranks,
every other trial kills one rank of an MPI job and resumes without MPI, and the others do the reverse.
"""

import argparse
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np

import modem_core
from modem_core.contracts import Datum, Model, Site, Survey, Transmitter
from modem_core.grids import TensorGrid
from modem_core.storage import read_run

RUN_FILE = """\
model.prior = "prior.rho"
survey = [{ method = "mt3d", data = "observed.dat" }]
solver.tolerance = 1e-8
search = { target_rms = 0.0, max_iterations = 10 }
output.observers = []
"""

# So that a rank can be killed without searching for it.
TELLING_ITS_ID = (
    "import os, runpy; open(f'{os.getpid()}.pid', 'w'); runpy.run_module('modem_core', run_name='__main__')"
)


def write_survey(folder):
    from modem_mt3d.data_types import Impedance

    widths = 1000 * np.array([8, 4, 2, *[1] * 8, 2, 4, 8.0])
    grid = TensorGrid.centred(widths, widths, 150 * 1.4 ** np.arange(12))
    sigma = np.full(grid.shape, 0.01)
    prior = Model(grid, {"conductivity": sigma})
    sigma[5:8, 5:9, 3:7] = 0.2
    sites = [Site(f"S{x}_{y}", x, y) for x, y in product([-2500, -500, 1500], repeat=2)]
    rows = product([0.1, 1.0, 10.0], sites, ["ZXY", "ZYX"])
    template = Survey.of(Datum(Transmitter(period), Impedance(), site, part) for period, site, part in rows)
    run = modem_core.load(model={"prior": prior}, survey=[{"method": "mt3d", "data": template}])
    exact = modem_core.forward(run, Model(grid, {"conductivity": sigma}))[0]
    observed = Survey.of(datum._replace(error=0.03 * abs(datum.value)) for datum in exact.data())
    run.model_format.write(folder / "prior.rho", prior)
    run.data_formats[0].write(folder / "observed.dat", run.datasets[0].method, observed)
    (folder / "run.toml").write_text(RUN_FILE)


def start(folder, ranks, *flags):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    launcher = [shutil.which("mpiexec", path=path), "-n", str(ranks)] if ranks else []
    command = [*launcher, sys.executable, "-c", TELLING_ITS_ID, "invert", "run.toml", *flags]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen(command, cwd=folder, text=True, **pipes)


def finish(folder, ranks, *flags):
    process = start(folder, ranks, *flags)
    output = process.communicate()[0]
    if process.returncode:
        sys.exit(f"the run failed:\n{output}")
    return read_run(folder / "run")


def kill(folder, ranks, iteration, delay, random):
    """Kill a run soon after an iteration. Return how many it reported, and the seconds that it lingered."""
    process, lines = start(folder, ranks), []
    while not lines or not lines[-1].startswith(
        f"iteration {iteration:3d}" if iteration >= 0 else "inverting"
    ):
        lines.append(process.stdout.readline())
        if not lines[-1]:
            sys.exit("the run ended early:\n" + "".join(lines))
    time.sleep(delay)
    if process.poll() is None:
        os.kill(int(random.choice([path.stem for path in folder.glob("*.pid")])), signal.SIGKILL)
    killed = time.monotonic()
    lines += process.stdout.readlines()  # This ends when the last process of the job has.
    process.wait()
    return sum(line.startswith("iteration") for line in lines), time.monotonic() - killed


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?")
    parser.add_argument("--trials", type=int, default=20)
    parser.add_argument("--ranks", type=int, default=0)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--tolerance", type=float, default=1e-3, help="on ln σ, and relative on the RMS")
    options = parser.parse_args()
    random, worst = np.random.default_rng(options.seed), np.zeros(4)

    with tempfile.TemporaryDirectory() as scratch:
        inputs = Path(scratch, "inputs")
        if options.folder:
            shutil.copytree(options.folder, inputs, ignore=shutil.ignore_patterns("run"))
        else:
            write_survey(inputs)
        whole = finish(shutil.copytree(inputs, Path(scratch, "whole")), 0)
        lengths = np.diff([0, *(row.seconds for row in whole.history)])

        print("| Trial | Ranks | Reported | Stored | Seconds to end | RMS differs by | ln σ differs by |")
        print("|---|---|---|---|---|---|---|")
        for trial in range(options.trials):
            folder = shutil.copytree(inputs, Path(scratch, str(trial)))
            first, then = (options.ranks, 0) if trial % 2 else (0, options.ranks)
            during = random.integers(len(lengths))
            reported, seconds = kill(folder, first, during - 1, random.uniform(0, lengths[during]), random)
            stored = len(read_run(folder / "run").history)
            resumed = finish(folder, then, "--resume")
            rms = abs(resumed.history[-1].rms / whole.history[-1].rms - 1)
            model = abs(np.log(resumed.model().conductivity / whole.model().conductivity)).max()
            worst = np.maximum(worst, [reported - stored, seconds, rms, model])
            case = f"{trial + 1} | {first or 'none'}, then {then or 'none'}"
            print(
                f"| {case} | {reported} | {stored} | {seconds:.1f} | {rms:.0e} | {model:.0e} |",
                flush=True,
            )

    lost, seconds, rms, model = worst
    print(f"\nAt worst: {lost:.0f} iterations lost, {seconds:.1f} s to end, RMS {rms:.1e}, ln σ {model:.1e}")
    sys.exit(1 if lost > 0 or max(rms, model) > options.tolerance else 0)


if __name__ == "__main__":
    main()
