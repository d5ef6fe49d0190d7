"""A toolkit for plugins: staggered grids, multigrid and layered Earths. The engine never imports it."""

import math

__all__ = ["EPSILON_0", "MU_0"]

MU_0 = 4e-7 * math.pi
"""H/m"""

EPSILON_0 = 8.8541878188e-12
"""F/m"""
