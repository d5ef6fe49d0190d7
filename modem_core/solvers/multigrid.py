"""The multigrid solver as a component."""

from pydantic import Field

from modem_core.contracts import Inverse, Operator, Solver
from modem_core.errors import InputError
from modem_core.numerics.staggered import CurlCurl
from modem_core.solvers.blocks import BlockInverse, Controls


class MultigridSolver(Solver):
    """Conjugate gradients with a multigrid preconditioner, for 3-D rectangular meshes."""

    name = "multigrid"
    splits = True

    tolerance: float = Field(
        5e-6, ge=1e-13, lt=1, description="The estimated relative error of a field at which a solve stops."
    )
    max_iterations: int = Field(500, ge=1, description="A solve that needs more is an error.")
    threads: int | None = Field(
        None, ge=1, description="Sources solved at once. By default, the cores that a worker has to itself."
    )

    def prepare(self, operator: Operator) -> Inverse:
        structure = operator.system.structure
        if not isinstance(structure, CurlCurl):
            raise InputError(
                "the solver 'multigrid' needs a 3-D rectangular mesh; choose 'direct' in [solver]"
            )
        options = Controls(self.tolerance, self.max_iterations, self.threads)
        if structure.group is None:
            return BlockInverse(options, operator, structure)
        from modem_core.solvers.split import SplitInverse

        return SplitInverse(options, operator, structure, structure.group)
