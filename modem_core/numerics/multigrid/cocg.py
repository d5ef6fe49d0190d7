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
from modem_core.numerics.multigrid.monitor import Monitor
from modem_core.numerics.multigrid.packing import add_divergence, pack, unpack
from modem_core.numerics.multigrid.preconditioner import Cycle, Hierarchy
from modem_core.numerics.multigrid.simd import FLUSH_DENORMALS, float_mode

_LOST_ORTHOGONALITY = 0.3


@kernel
def _set_float_mode(keep: int, put: int) -> int:
    return float_mode(keep, put)


class Cocg:
    """Work space for solving one right-hand side at a time."""

    def __init__(self, hierarchy: Hierarchy) -> None:
        finest = hierarchy.levels[0]
        shape = finest.field_shape
        self._hierarchy, self._layers = hierarchy, hierarchy.layers
        self._cycle = Cycle(hierarchy)
        self._solution, self._source = (aligned_zeros(shape, np.float64) for _ in range(2))
        self._progress, self._direction = aligned_zeros(shape), aligned_zeros(shape)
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
        unpack(self._solution, self._cycle.correction, self._layers, scale, out, self._work)
        return outcome

    def _iterate(self, tolerance: float, limit: int) -> tuple[int, float]:
        cycle, operator = self._cycle, self._hierarchy.levels[0].operator
        _, *sizes = self._refresh(0j)
        rho, *errors = cycle.run()
        monitor = Monitor(tolerance, limit, errors, sizes)
        pending = beta = overlap = 0j
        while not monitor.finished():
            curvature = turn(operator, self._progress, self._direction, cycle.correction, pending, beta)
            if curvature == 0 or rho == 0:
                raise monitor.failure("broke down")
            pending = (rho + beta * overlap) / curvature

            overlap, sizes = 0j, []
            if monitor.wants_refresh():
                overlap, *sizes = self._refresh(pending)
                pending = 0j
            old_rho = rho
            rho, *errors = cycle.run(pending)
            monitor.record(errors, sizes)
            # The residual should be orthogonal to the last direction. If rounding has spoilt that, restart.
            beta = rho / old_rho if abs(overlap) < _LOST_ORTHOGONALITY * abs(old_rho) else 0j
        return monitor.iterations, monitor.residual

    def _refresh(self, alpha: complex) -> tuple[complex, float, float]:
        exact, air = self._hierarchy.exact, self._hierarchy.air
        fields = self._solution, self._source, self._progress, self._direction
        return refresh(exact, *fields, alpha, self._cycle.residual, air)
