"""A user's script, with no `__main__` guard, for tests that need real processes and ranks.

python parallel_program.py SCENE FOLDER
"""

import logging
import os
import signal
import sys
import time
from pathlib import Path

import numpy as np
from parallel_helpers import PERIODS, measure
from toy import toy_run

import modem_core
from modem_core.cli.guard import guarded
from modem_core.contracts import Observer
from modem_core.errors import SolveError
from modem_core.solvers.direct import Direct

scene, folder = sys.argv[1], Path(sys.argv[2])
if scene == "nohup":
    signal.signal(signal.SIGHUP, signal.SIG_IGN)


class Troubled(Direct):
    """Defined in the script, so that other processes cannot import it. Period 1 s is never rank 0's."""

    def prepare(self, operator):
        if (folder / "trouble").exists() and operator.system.label == "period 1 s":
            if scene == "killed":
                (folder / "when").write_text(str(time.time()))
                os.kill(os.getpid(), signal.SIGKILL)
            if scene == "terminated":
                os.kill(os.getpid(), signal.SIGTERM)
            if scene == "nohup":
                os.kill(os.getpid(), signal.SIGHUP)
                os.kill(os.getppid(), signal.SIGHUP)
            if scene == "bug":
                raise ZeroDivisionError("a bug in a plugin")
            if scene == "diverged":
                logging.warning("a worker's warning")
                raise SolveError("no convergence")
        elif (folder / "trouble").exists() and scene not in ("diverged", "nohup"):
            time.sleep(60)  # Everybody else is deep in a solve.
        return super().prepare(operator)


class Trouble(Observer):
    def update(self, progress):
        if progress.state.iteration == 2:
            (folder / "trouble").touch()


def inversion(resume=False, **tables):
    output = {"folder": folder / "run", "observers": []}
    run = toy_run(PERIODS, solver=Troubled(), search={"max_iterations": 6}, output=output, **tables)
    modem_core.invert(run, observers=[] if resume else [Trouble()], resume=resume, echo=print)


if scene == "numbers":
    np.savez(folder / "numbers.npz", **measure(folder, solver=Troubled(), parallel={}))
    print("done")
elif scene == "spawned":
    np.savez(
        folder / "numbers.npz",
        **measure(folder, solver=Troubled(), parallel={"workers": 2, "start_method": "spawn"}),
    )
elif scene == "windows":
    del os.fork, os.sched_getaffinity, os.sysconf, signal.SIGALRM, signal.SIGHUP, signal.setitimer
    np.savez(folder / "numbers.npz", **measure(folder, parallel={"workers": 2, "start_method": "spawn"}))
    try:
        toy_run(PERIODS, parallel={"start_method": "fork"}).simulation()
    except modem_core.InputError as error:
        print(error)
elif scene in ("left open", "leader killed"):
    run = toy_run(PERIODS, parallel={"workers": 3})
    simulation = run.simulation().__enter__()
    simulation.solve(run.prior.vector)
    if scene == "leader killed":
        os.kill(os.getpid(), signal.SIGKILL)
elif scene == "diverged":

    def recover():
        with toy_run(PERIODS, solver=Troubled(), parallel={}).objective() as problem:
            x = np.zeros(problem.n_parameters)
            (folder / "trouble").touch()
            try:
                problem.at(x + 1)
            except SolveError as error:
                print("caught", error)
            (folder / "trouble").unlink()
            print(repr(problem.at(x).rms))

    guarded(recover)
else:
    guarded(lambda: inversion(resume=scene == "resume", parallel={"workers": 2}))
