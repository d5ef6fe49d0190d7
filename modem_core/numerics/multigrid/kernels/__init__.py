"""The code that numba compiles. Only `multigrid.native` imports it, and only when it has to."""
