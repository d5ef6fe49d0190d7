"""Adjoint, Taylor and symmetry tests of a run's derivatives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from modem_core.contracts import Array, Objective
from modem_core.runs.run import Run

_STEPS = (0.008, 0.004, 0.002)


@dataclass(frozen=True)
class Finding:
    """The outcome of one test."""

    name: str
    value: float
    limit: float
    is_order: bool = False
    """An order of convergence must reach its limit; an error must stay below it."""

    @property
    def passed(self) -> bool:
        return self.value >= self.limit if self.is_order else self.value <= self.limit

    def __str__(self) -> str:
        if self.is_order:
            figure = f"order {self.value:.2f} (needs {self.limit:g})"
        else:
            figure = f"error {self.value:.1e} (limit {self.limit:g})"
        return f"{self.name}: {figure}: {'ok' if self.passed else 'FAILED'}"


def mismatch(a: Array, b: Array, c: Array, d: Array) -> float:
    """How far a·b is from c·d, on the scale that such products have for random vectors."""
    typical = max(np.linalg.norm(a * b), np.linalg.norm(c * d), abs(a @ b))
    return float(abs(a @ b - c @ d) / typical) if typical else 0.0


def order(remainders: ArrayLike, noise: float = 0.0) -> float:
    """The power with which remainders fall as the step is halved; infinite if they are all mere noise."""
    sizes = np.asarray(remainders)
    if np.all(sizes <= noise):
        return np.inf
    # Noise spoils the shortest step, and higher terms the longest. A wrong derivative spoils both.
    return float(np.max(-np.diff(np.log2(sizes + 1e-300))))


def derivative_findings(
    run: Run, *, hessian: bool = False, tolerance: float | None = None, seed: int = 0
) -> Iterator[Finding]:
    """Test J, and on request the Hessian, at a random model near the start model.

    `tolerance` is for the adjoint test: by default 1e-10, or 1e-3 if a solver is iterative.
    """
    if tolerance is None:
        tolerance = 1e-3 if any(dataset.solver.iterative for dataset in run.datasets) else 1e-10
    random = np.random.default_rng(seed)
    x = run.rough(run.start)
    x = x + 0.1 * _direction(run, x, random)
    u, v = _direction(run, x, random), _direction(run, x, random)
    with run.objective() as problem:
        yield from _first_order(problem, x, v, random.normal(size=problem.n_data), tolerance)
        if hessian:
            yield from _second_order(problem, x, u, v, tolerance)


def _direction(run: Run, x: Array, random: np.random.Generator) -> Array:
    """A random change in x that alters no property by more than about its own size."""
    direction, mapping = random.normal(size=len(x)), run.to_properties.linearise(x)
    change, size = abs(mapping.push(direction)), abs(mapping.value)
    largest = np.max(change[size > 0] / size[size > 0])
    return direction / max(largest, 1.0)


def _first_order(problem: Objective, x: Array, v: Array, w: Array, tolerance: float) -> Iterator[Finding]:
    point = problem.at(x)
    pushed = point.push(v)
    yield Finding("adjoint test, w·Jv = Jᵀw·v", mismatch(w, pushed, point.pull(w), v), tolerance)

    def remainder(step: float) -> float:
        return float(np.linalg.norm(problem.at(x + step * v).residual - point.residual - step * pushed))

    steps = _steps(tolerance)
    noise = tolerance * steps[-1] * float(np.linalg.norm(pushed))
    yield Finding("Taylor test of J", order([*map(remainder, steps)], noise), 1.9, is_order=True)


def _second_order(problem: Objective, x: Array, u: Array, v: Array, tolerance: float) -> Iterator[Finding]:
    point = problem.at(x)
    gradient, (hu, hv) = point.gradient(), point.hessian(np.array([u, v]))
    yield Finding("symmetry of the Hessian", mismatch(u, hv, v, hu), max(tolerance, 1e-8))

    def remainder(step: float) -> float:
        change = problem.at(x + step * v).residual - point.residual
        rise = change @ (point.residual + change / 2)  # ½ the change in misfit, without cancellation
        return abs(rise - step * (gradient @ v) - step**2 / 2 * (v @ hv))

    steps = _steps(tolerance)
    noise = max(tolerance, 1e-8) * steps[-1] ** 2 * abs(v @ hv) + 1e-11 * point.misfit
    yield Finding("Taylor test with the Hessian", order([*map(remainder, steps)], noise), 2.8, is_order=True)


def _steps(tolerance: float) -> tuple[float, ...]:
    """Longer steps lift the remainder above the noise of an iterative solver."""
    return tuple(step * (50 if tolerance > 1e-6 else 1) for step in _STEPS)
