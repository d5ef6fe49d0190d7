"""Variable projection: unknowns that need no solve are fitted at every point.

With u those unknowns, a search sees the misfit min over u of ‖r(x, u)‖² + ‖R u‖², and residuals (r, R u). R is the
identity, but for a constraint. The gradient
is exactly that of the whole problem at the best u. J is the part of (∂r/∂x, 0) that no change
in u can make up for, so that Jᵀ J is the Gauss-Newton Hessian of the whole problem with u eliminated.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Array, Model, Nuisance
from modem_core.contracts.search import JacobianForm
from modem_core.engine.simulation import Solved
from modem_core.engine.whitened import Whitened, WhitenedPoint
from modem_core.errors import ModemError
from modem_core.maps import Chain, Linear, Linearisation

_MOST_STEPS = 40
_LONGEST_STEP = 2.0
"""In deviations of the prior."""
_SETTLED = 1e-7
"""The share of the misfit that a further step may promise."""


class Projected:
    """An `Objective`. Its x has the whole problem's length, with zeros in the place of u."""

    def __init__(self, problem: Whitened, parameters: Model, nuisance: Nuisance) -> None:
        self.problem, self._map = problem, nuisance.map
        self.slot, self._part = parameters.part(nuisance.name), problem.simulation.prior.part(nuisance.name)
        self.shape = parameters.properties[nuisance.name].shape
        self._u = np.zeros(self.slot.stop - self.slot.start)
        self.root = _prior_root(nuisance.constraint, len(self._u), 0.5)
        """R"""
        self.precision = _prior_root(nuisance.constraint, len(self._u), 1.0)
        self.n_data, self.n_parameters = problem.n_data + len(self._u), problem.n_parameters
        self.parts: Sequence[Array] = [np.arange(self.n_data)]
        """A site's u ties all its periods together."""
        self._latest: ProjectedPoint | None = None

    @property
    def revision(self) -> int:
        return self.problem.revision

    def without_u(self, x: Array) -> Array:
        """Take u out of an x of the whole problem, and start the next fit from it."""
        self._u, x = x[self.slot].copy(), x.copy()
        x[self.slot] = 0
        return x

    def at(self, x: Array, slack: float = 1.0) -> ProjectedPoint:
        latest, problem = self._latest, self.problem
        if (
            latest
            and latest.whole is problem.current
            and latest.whole.solved.slack <= slack
            and np.array_equal(latest.x, x)
        ):
            return latest
        whole = np.array(x, float)
        whole[self.slot] = self._u
        start = problem.at(whole, slack)
        self._u = self._fit(start)
        whole = whole.copy()
        whole[self.slot] = self._u
        mapping = problem.to_properties.linearise(whole)
        if not np.allclose(mapping.value[self._part], self._map.linearise(self._u).value):
            raise ModemError(
                "the covariance or a later mapping changes unknowns that are to be projected out"
            )
        point = problem.current = WhitenedPoint(
            problem, whole, mapping, start.solved.with_local(mapping.value)
        )
        self._latest = ProjectedPoint(self, np.array(x, float), point, self._slopes(point, self._u))
        return self._latest

    def latest(self, x: Array) -> ProjectedPoint:
        """The point at x, with whatever slack it was solved."""
        return self.at(x, self.problem.current.solved.slack if self.problem.current else 1.0)

    def _fit(self, start: WhitenedPoint) -> Array:
        """Gauss-Newton steps in u, on the fields of one point."""
        u, point = self._u, start
        for _ in range(_MOST_STEPS):
            slopes = self._slopes(point, u)
            downhill = -(slopes.T @ point.residual + self.precision @ u)
            step, cost = (
                _factors(slopes.T @ slopes + self.precision).solve(downhill).reshape(self.shape),
                point.misfit + u @ self.precision @ u,
            )
            if downhill @ step.ravel() <= _SETTLED * cost:
                break
            step = (step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)).ravel()
            for length in 0.5 ** np.arange(8):
                moved = u + length * step
                trial = WhitenedPoint(self.problem, start.x, start.mapping, self._with(start.solved, moved))
                if trial.misfit + moved @ self.precision @ moved < cost:
                    break
            else:
                break
            u, point = moved, trial
        return u

    def _with(self, solved: Solved, u: Array) -> Solved:
        properties = solved.properties.copy()
        properties[self._part] = self._map.linearise(u).value
        return solved.with_local(properties)

    def _slopes(self, point: WhitenedPoint, u: Array) -> Any:
        """∂r/∂u, sparse."""
        responses = self.problem.simulation.responses
        direct = (
            point.solved.derivative.tocsc()[:, responses.sample_starts[-1] :] @ responses.local[:, self._part]
        )
        return (
            scipy.sparse.diags_array(point.slope) @ direct @ _by_rows(self._map.linearise(u), self.shape)
        ).tocsr()


def _by_rows(mapping: Linearisation, shape: tuple[int, ...]) -> Any:
    """The sparse derivative of a map that treats each row on its own, from one product per column."""
    count, width = shape
    blocks = np.stack(
        [mapping.push(np.tile(unit, count)).reshape(count, -1) for unit in np.eye(width)], axis=-1
    )
    return scipy.sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))).tocsr()


def _prior_root(constraint: Array | None, size: int, power: float) -> Any:
    """(I + c cᵀ) to a power, sparse."""
    identity = scipy.sparse.eye_array(size, format="csr")
    if constraint is None or not constraint.any():
        return identity
    square, row = float(constraint @ constraint), scipy.sparse.csr_array(constraint[None])
    return (identity + ((1 + square) ** power - 1) / square * (row.T @ row)).tocsr()


def _factors(matrix: Any) -> Any:
    return scipy.sparse.linalg.splu(matrix.tocsc())


class ProjectedPoint:
    """A `Point`. `whole` is that of the whole problem, at the best u."""

    def __init__(self, problem: Projected, x: Array, whole: WhitenedPoint, slopes: Any) -> None:
        self.x, self.whole, self.rms, self._slot, self._slopes = x, whole, whole.rms, problem.slot, slopes
        self._shape, self._root, self._precision = problem.shape, problem.root, problem.precision
        self.residual = np.r_[whole.residual, problem.root @ whole.x[problem.slot]]
        self.misfit = float(self.residual @ self.residual)

    @cached_property
    def _factors(self) -> Any:
        return _factors(self._slopes.T @ self._slopes + self._precision)

    def _held(self, vectors: Array) -> Array:
        vectors = np.array(vectors)
        vectors[..., self._slot] = 0
        return vectors

    def _refitted(self, changes: Array) -> Array:
        """From changes in r, one per row, to those in (r, R u) once u has answered them."""
        answer = -self._factors.solve(self._slopes.T @ changes.T)
        return np.concatenate([changes + (self._slopes @ answer).T, (self._root @ answer).T], axis=-1)

    def _refitted_transpose(self, weights: Array) -> Array:
        on_r, on_u = np.split(weights, [len(self.whole.residual)], axis=-1)
        return on_r - (self._slopes @ self._factors.solve(self._slopes.T @ on_r.T + self._root @ on_u.T)).T

    def gradient(self, slack: float = 1.0) -> Array:
        return self._held(self.whole.gradient(slack))

    def push(self, v: Array, slack: float = 1.0) -> Array:
        return self._refitted(self.whole.push(self._held(v), slack))

    def pull(self, w: Array, slack: float = 1.0) -> Array:
        return self._held(self.whole.pull(self._refitted_transpose(w), slack))

    def push_parts(self, v: Array, slack: float = 1.0) -> Array:
        return self.push(v[0], slack)

    def pull_parts(self, w: Array, slack: float = 1.0) -> Array:
        return self.pull(w, slack)[None]

    def hessian(self, v: Array, slack: float = 1.0, *, exact: bool = True) -> Array:
        """The exact one is H_xx − H_xu H_uu⁻¹ H_ux, and takes twice the solves."""
        if not exact:
            return self.pull(self.push(v, slack), slack)
        v = self._held(v)
        v[..., self._slot] = -self._exact_factors.solve(self.whole.hessian(v, slack)[..., self._slot].T).T
        return self._held(self.whole.hessian(v, slack))

    @cached_property
    def _exact_factors(self) -> Any:
        """Of H_uu + R². The first has a small block for each row of u, so a few products give it all."""
        count, width = self._shape
        probes = np.zeros((width, len(self.x)))
        probes[:, self._slot] = np.tile(np.eye(width), count)
        blocks = self.whole.hessian(probes)[:, self._slot].reshape(width, count, width).swapaxes(0, 1)
        return _factors(
            scipy.sparse.bsr_array((blocks, np.arange(count), np.arange(count + 1))) + self._precision
        )

    def jacobian(
        self,
        slack: float = 1.0,
        *,
        products: int | None = None,
        form: JacobianForm = "auto",
        memory: float | None = None,
    ) -> Any:
        whole = self.whole.jacobian(slack, products=products, form=form, memory=memory)

        def push(v: Array) -> Array:
            return self._refitted((whole @ self._held(v.T).T).T).T

        def pull(w: Array) -> Array:
            return self._held((whole.T @ self._refitted_transpose(w.T).T).T).T

        result = scipy.sparse.linalg.LinearOperator(
            (len(self.residual), len(self.x)), push, pull, push, float, pull
        )
        result.form = whole.form
        return result


def with_common_prior(
    problem: Whitened, parameters: Model, nuisance: Nuisance, x: Array, trade_off: float
) -> tuple[Whitened, Array]:
    """The whole problem and its x, with u transformed so that λ ‖x‖² is the penalty on all unknowns."""
    slot = parameters.part(nuisance.name)
    before, after = (scipy.sparse.eye_array(count) for count in (slot.start, len(x) - slot.stop))

    def matrix(power: float) -> Any:
        own = trade_off**-power * _prior_root(nuisance.constraint, slot.stop - slot.start, power)
        return scipy.sparse.block_diag([before, own, after], format="csr")

    return problem.with_unknowns(Chain(Linear(matrix(-0.5)), problem.to_properties), len(x)), matrix(0.5) @ x
