"""The 3-D solver: conjugate gradients with a multigrid preconditioner (see docs/solver.md).

Read it from the top: `solver`, `cocg` with its `monitor`, `preconditioner` on the grids of `hierarchy`.
These hold the arrays of `layout`, and reach the compiled loops in `kernels` through `native`.
`split` extends these classes to share one solve among ranks.
"""

from modem_core.numerics.multigrid.solver import Multigrid, Solution

__all__ = ["Multigrid", "Solution"]
