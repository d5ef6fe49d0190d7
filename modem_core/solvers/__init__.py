"""Built-in solvers."""

from modem_core.contracts import Solver
from modem_core.hookspecs import hookimpl
from modem_core.solvers.direct import Direct
from modem_core.solvers.multigrid import MultigridSolver

CONTRACT = 2


@hookimpl
def modem_solvers() -> list[type[Solver]]:
    return [Direct, MultigridSolver]
