"""Conjugate orthogonal conjugate gradients (COCG), preconditioned by a multigrid cycle.

The iteration runs in single precision. Each time the residual has fallen far enough, the progress
moves into a double-precision solution and the residual is recomputed from that, without
restarting the search directions (reliable updates, Sleijpen & van der Vorst 1996).
"""

import math

import numpy as np

from modem_core.errors import SolveError
from modem_core.numerics.multigrid.krylov import refresh, turn
from modem_core.numerics.multigrid.layout import Array, aligned_zeros, kernel
from modem_core.numerics.multigrid.packing import add_divergence, pack, unpack
from modem_core.numerics.multigrid.preconditioner import Cycle, Hierarchy
from modem_core.numerics.multigrid.simd import FLUSH_DENORMALS, float_mode

_REFRESH_DROP = 1e-3


@kernel
def _set_float_mode(keep: int, put: int) -> int:
    return float_mode(keep, put)


class Cocg:
    """Work space for solving one right-hand side at a time."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        finest = hierarchy.levels[0]
        shape = finest.field_shape
        self._exact, self._single, self._layers = hierarchy.exact, finest.operator, hierarchy.layers
        self._cycle = Cycle(hierarchy)
        self._solution, self._source = (aligned_zeros(shape, np.float64) for _ in range(2))
        self._progress, self._direction = aligned_zeros(shape), aligned_zeros(shape)
        self._zeros = aligned_zeros(shape[2:])
        self._work = aligned_zeros(finest.work_shape, np.float64)

    def solve(
        self, source: Array, guess: Array | None, tolerance: float, limit: int, out: Array
    ) -> tuple[int, float]:
        """Solve into `out`. Returns the iterations and the final residual."""
        size = max(source.view(float).max(), -source.view(float).min())
        if not math.isfinite(size):
            raise SolveError("the right-hand side holds numbers that are not finite")
        scale = math.ldexp(1.0, math.frexp(size)[1])
        for array in (self._solution, self._progress, self._direction):
            array.fill(0)
        pack(source, self._layers, complex(1 / scale), 0.0, self._source)
        add_divergence(self._source)
        if guess is not None and size:
            pack(guess, self._layers, complex(1 / scale), 0.0, self._solution)

        # Fields decay below the range of single precision, where x86 processors crawl.
        mode = _set_float_mode(-1, FLUSH_DENORMALS)
        try:
            outcome = self._iterate(tolerance, limit)
        except SolveError:
            self._cycle.clear()
            raise
        finally:
            _set_float_mode(0, mode)
        out.fill(0)
        unpack(self._solution, self._layers, scale, out, self._work)
        return outcome

    def _iterate(self, tolerance: float, limit: int) -> tuple[int, float]:
        cycle = self._cycle
        alpha = beta = 0j
        energy = self._refresh(alpha)
        rho, error = cycle.run()
        if error == 0:
            return 0, 0.0
        energy = energy or abs(error)
        residual = peak = previous = math.sqrt(abs(error) / energy)
        iterations, fresh = 0, True
        while not (fresh and residual <= tolerance):
            if not math.isfinite(residual):
                raise SolveError("the multigrid solver met numbers that are not finite")
            if iterations >= limit:
                raise SolveError(
                    f"the multigrid solver did not converge: after {iterations} iterations "
                    f"the residual is {residual:.1e}, above the tolerance of {tolerance:.1e}"
                )
            curvature = turn(
                self._single,
                self._progress,
                self._direction,
                cycle.correction,
                0j if fresh else alpha,
                beta,
                self._zeros,
                cycle.work,
            )
            if curvature == 0 or rho == 0:
                raise SolveError(f"the multigrid solver broke down at a residual of {residual:.1e}")
            alpha = rho / curvature
            iterations += 1
            expected = residual * min(residual / previous, 1.0)
            fresh = expected <= max(tolerance, _REFRESH_DROP * peak) or iterations == limit
            if fresh:
                energy = self._refresh(alpha)
            old_rho = rho
            rho, error = cycle.run(0j if fresh else alpha)
            beta = rho / old_rho
            previous, residual = residual, math.sqrt(abs(error) / energy)
            peak = residual if fresh else max(peak, residual)
        return iterations, residual

    def _refresh(self, alpha: complex) -> float:
        return abs(
            refresh(
                self._exact,
                self._solution,
                self._source,
                self._progress,
                self._direction,
                alpha,
                self._cycle.residual,
                self._work,
            )
        )
