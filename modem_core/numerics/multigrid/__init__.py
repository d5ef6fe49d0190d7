"""The 3-D solver: conjugate gradients with a multigrid preconditioner. Importing it loads numba."""

from modem_core.numerics.multigrid.solver import Multigrid, Solution

__all__ = ["Multigrid", "Solution"]
