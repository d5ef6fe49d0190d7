"""Us and the peers in turn on the same MT cases: whole process, one core each, with a check that the answers agree.

    python benchmarks/compare.py DATA --modem Mod3DMT [--python PYTHON] [CASE ...]

DATA is the folder of reference data, and PYTHON has emg3d and SimPEG. Run it on a quiet machine. All cases
together take about an hour. With --work, ModEM's runs are kept and a later call reuses them.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

import modem_core
from modem_core.contracts import AIR_CONDUCTIVITY, Survey
from modem_mt3d.padding import modem_air

ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"], "1")


class Cost(NamedTuple):
    seconds: float
    """CPU time, user and system."""
    megabytes: float

    def __str__(self):
        return f"{self.seconds:8.2f} s {self.megabytes:6.0f} MB"

    def against(self, ours):
        time, memory = self.seconds / ours.seconds, self.megabytes / ours.megabytes
        return f"{self}   {time:.1f} × our time, {memory:.2f} × our memory"


def measure(command, folder, **environment):
    # GNU time, because a child that we fork ourselves would start with our own peak memory.
    timed = ["time", "-o", "cost.txt", "-f", "%U %S %M", *map(str, command)]
    with (folder / "output.txt").open("w") as log:
        subprocess.run(
            timed, cwd=folder, env=os.environ | ONE_THREAD | environment, stdout=log, stderr=log, check=True
        )
    return read_cost(folder)


def read_cost(folder):
    user, system, kilobytes = map(float, (folder / "cost.txt").read_text().split())
    return Cost(user + system, kilobytes / 1024)


class Bench:
    def __init__(self, options):
        self.options = options

    def folder(self, name):
        (folder := self.options.work / name).mkdir(parents=True, exist_ok=True)
        return folder

    def modem(self, name, job, model, data, *outputs):
        folder = self.folder(f"modem-{name}")
        if not (folder / "done").exists():
            shutil.copyfile(model, folder / "model.rho")
            shutil.copyfile(data, folder / "data.dat")
            measure([self.options.modem, *job, "model.rho", "data.dat", *outputs], folder)
            (folder / "done").touch()
        return read_cost(folder), folder

    def ours(self, name, arguments, model, data, tables="", **environment):
        folder = self.folder(f"ours-{name}")
        (folder / "run.toml").write_text(
            f"[model]\nprior = {json.dumps(str(model))}\n[parallel]\nworkers = 1\n"
            f'[[survey]]\nmethod = "mt3d"\ndata = {json.dumps(str(data))}\nconventions = "modem"\n{tables}'
        )
        return measure(
            [sys.executable, "-m", "modem_core", *arguments, "run.toml"], folder, **environment
        ), folder

    def forward(self, name, model, data):
        with tempfile.TemporaryDirectory() as empty:
            cold, _ = self.ours(name, ["forward"], model, data, NUMBA_CACHE_DIR=empty)
        runs = [self.ours(name, ["forward"], model, data) for _ in range(3)]
        warm, folder = sorted(runs)[1]
        _, tight = self.ours(f"{name}-converged", ["forward"], model, data, "[solver]\ntolerance = 1e-8\n")
        theirs, peer = self.modem(name, ["-F"], model, data, "predicted.dat")

        found = impedances(model, folder / "run/predicted.dat")
        error = gaps(found, impedances(model, tight / "run/predicted.dat"), 1e-3)
        difference = gaps(found, impedances(model, peer / "predicted.dat"), 1e-2)
        print(f"  ours, first run  {cold}")
        print(f"  ours             {warm}   {error} from converged")
        print(f"  ModEM            {theirs.against(warm)}; {difference} from ours")
        return warm, found

    def invert(self, name, target, *, true=None):
        """Against ModEM's own inversion or, if a `true` model is given, against its forward run of that."""
        case = self.options.data / "mt3d" / name
        prior, data = case / "prior.rho", case / "observed.dat"
        tables = f"[search]\ntarget_rms = {target}\n"
        tables += f"[covariance]\nfile = {json.dumps(str(case / 'model.cov'))}\n" if true else ""
        ours, folder = self.ours(f"invert-{name}", ["invert", "--overwrite"], prior, data, tables)
        record = modem_core.read_run(folder / "run")
        last = record.history[-1]
        norm = last.model_norm / record.prior.size
        print(
            f"  ours             {ours}   RMS {last.rms:.3f} in {last.iteration} iterations, ‖x‖²/M = {norm:.3f}"
        )
        if last.rms > target:
            sys.exit(f"the target of {target} was missed")
        if true:
            theirs, _ = self.modem(f"{name}-all-periods", ["-F"], case / true, data, "predicted.dat")
            print(
                f"  ModEM, forward   {theirs}   our inversion takes {ours.seconds / theirs.seconds:.2f} of these"
            )
        else:
            theirs, peer = self.modem(f"invert-{name}", ["-I", "NLCG"], prior, data)
            ending = [
                line for line in (peer / "Modular_NLCG.log").read_text().splitlines() if "with:" in line
            ][-1]
            print(f"  ModEM            {theirs.against(ours)}; {' '.join(ending.split()[2:5])}")

    def one_period(self):
        """The blocks model at 1 s, which SimPEG's direct solver can manage too."""
        case, folder = self.options.data / "mt3d/blocks", self.folder("python-peers")
        run = load(case / "true.rho", case / "observed.dat")
        survey = Survey.of(datum for datum in run.surveys[0].data() if datum.transmitter.period == 1)
        run.data_formats[0].write(folder / "data.dat", run.datasets[0].method, survey)
        ours, found = self.forward("blocks", case / "true.rho", folder / "data.dat")

        grid, air = run.prior.grid, modem_air(run.prior.grid)
        np.savez(
            folder / "case.npz",
            dx=grid.dx,
            dy=grid.dy,
            dz=np.r_[air, grid.dz],
            corner=np.subtract(grid.origin, [0, 0, air.sum()]),
            sigma=np.pad(
                run.prior.conductivity, [(0, 0), (0, 0), (len(air), 0)], constant_values=AIR_CONDUCTIVITY
            ),
            sites=[(site.x, site.y, site.z) for site in survey.receivers],
            period=1.0,
        )
        for peer in ("emg3d", "SimPEG") if self.options.python else ():
            command = [self.options.python, Path(__file__).with_name("python_peers.py").absolute(), peer]
            for _ in range(2 if peer == "emg3d" else 1):  # The first run of emg3d compiles it.
                cost = measure(command, folder)
            theirs = {
                (site.name, 1.0): z
                for site, z in zip(survey.receivers, np.load(folder / "z.npy"), strict=True)
            }
            print(f"  {peer:16} {cost.against(ours)}; {gaps(found, theirs, 3e-2)} from ours")


def load(model, data):
    return modem_core.load(model={"prior": model}, survey=[{"method": "mt3d", "data": data}])


def impedances(model, data):
    """{(site, period): Z as 2 × 2}"""
    found = {}
    for datum in load(model, data).surveys[0].data():
        if datum.component.startswith("Z"):
            key = datum.receiver.name, float(f"{datum.transmitter.period:.5g}")
            row, column = ("XY".index(letter) for letter in datum.component[1:])
            found.setdefault(key, np.zeros((2, 2), complex))[row, column] = datum.value
    return found


def gaps(found, reference, limit):
    """Describe the differences as shares of √|Zxy Zyx|, and stop if 5 % of them are beyond the limit."""
    shares = [abs(found[key] - z) / np.sqrt(abs(z[0, 1] * z[1, 0])) for key, z in reference.items()]
    median, high, worst = np.percentile(shares, [50, 95, 100])
    text = f"{100 * median:.2g} % (median), {100 * high:.2g} % (95th percentile), {100 * worst:.2g} % (worst)"
    if not high <= limit:
        sys.exit(f"the answers disagree: {text}")
    return text


def main():
    def three_periods(name, model):
        case = options.data / "mt3d" / name
        bench.forward(name, case / model, case / "three-periods.dat")

    cases = {
        "forward-blocks": lambda: bench.one_period(),
        "forward-cascadia": lambda: three_periods("cascadia", "inverted.rho"),
        "forward-checkerboard": lambda: three_periods("checkerboard", "true.rho"),
        "invert-blocks": lambda: bench.invert("blocks", 1.05),
        "invert-cascadia": lambda: bench.invert("cascadia", 1.84, true="inverted.rho"),
        "invert-checkerboard": lambda: bench.invert("checkerboard", 1.05, true="true.rho"),
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=os.path.abspath)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(cases)}; by default all")
    parser.add_argument(
        "--modem", type=os.path.abspath, required=True, help="ModEM's 3-D program, built with SP2"
    )
    parser.add_argument("--python", type=os.path.abspath, help="a Python that has emg3d and SimPEG")
    parser.add_argument("--work", type=os.path.abspath, help="keep all runs in this folder")
    options = parser.parse_intermixed_args()
    if unknown := set(options.cases) - set(cases):
        parser.error(f"unknown cases: {', '.join(unknown)}")
    if not shutil.which("time"):
        parser.error("GNU time is needed")

    sys.stdout.reconfigure(line_buffering=True)
    with tempfile.TemporaryDirectory() as scratch:
        options.data, options.work = Path(options.data), Path(options.work or scratch)
        bench = Bench(options)
        for name in options.cases or cases:
            print(name)
            cases[name]()


if __name__ == "__main__":
    main()
