"""Plays scenes under mpiexec, one after another, since starting ranks costs more than any of them.

python split_program.py FOLDER SCENE:K[:CASE] ...
"""

import os
import signal
import sys
from pathlib import Path

import numpy as np
from split_cases import invert, load, measure, rough_earth
from toy import toy_run

from modem_core.cli.guard import guarded
from modem_core.errors import ModemError, SolveError
from modem_core.solvers.multigrid import MultigridSolver

folder = Path(sys.argv[1])


class Troubled(MultigridSolver):
    """Fails on the last rank of each group, while the others are about to solve."""

    def prepare(self, operator):
        group, sign = operator.system.structure.group, folder / "trouble"
        if sign.exists() and group.rank == group.size - 1:
            if sign.read_text() == "signal":
                os.kill(os.getpid(), signal.SIGTERM)
            else:
                raise {"solve": SolveError, "bug": ZeroDivisionError}[sign.read_text()]("made up")
        return super().prepare(operator)


def refusal(run):
    try:
        run.simulation()
    except ModemError as error:
        print("refused:", error)


def play(scene, ranks, case="mt"):
    parallel = {"ranks_per_solve": int(ranks)}
    if scene in ("gradient", "products"):
        numbers = measure(case, parallel, all_products=scene == "products")
        np.savez(folder / f"{scene}:{ranks}:{case}.npz", **numbers)
    elif scene in ("begin", "resume"):
        invert(folder / "run", parallel, 1 if scene == "begin" else 2, resume=scene == "resume")
    elif scene == "refuse":
        refusal(load(case, parallel))
    elif scene == "unsplittable":
        refusal(load(case, parallel, solver="direct"))
        refusal(toy_run(parallel=parallel))
    else:
        with load(case, parallel, solver=Troubled(tolerance=1e-8)).simulation() as simulation:
            model = rough_earth().vector
            before = simulation.solve(model).data
            (folder / "trouble").write_text(scene)
            try:
                simulation.solve(2 * model)
            except ModemError as error:
                print(f"caught {type(error).__name__}:", str(error).splitlines()[0])
            (folder / "trouble").unlink()
            print(
                "went on:", np.allclose(simulation.solve(model).data, before, atol=1e-6 * abs(before).max())
            )


guarded(lambda: [play(*scene.split(":")) for scene in sys.argv[2:]])
