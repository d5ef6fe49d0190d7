"""Checks of components that need no forward problem."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from modem_core.contracts import Array, Covariance, Grid, GridMaker, Model, ModelMapping, Survey, Unstructured
from modem_core.maps import Map
from modem_core.registry import Registry, installed
from modem_core.runs.checks import Finding, mismatch, order

_STEPS = (4e-3, 2e-3, 1e-3)


def require(findings: Iterable[Finding], piece: str) -> None:
    """Raise for the first finding that fails. Later ones may be only its echo, and are not computed."""
    for finding in findings:
        if not finding.passed:
            raise AssertionError(f"{piece}: {finding}")


def gap(found: Array, expected: Array) -> float:
    """The relative difference of two arrays; infinite if their shapes differ."""
    if np.shape(found) != np.shape(expected):
        return np.inf
    return float(np.linalg.norm(found - expected) / (np.linalg.norm(expected) or 1.0))


def title(component: object) -> str:
    return f"'{getattr(component, 'name', type(component).__name__)}'"


def check_plugin(module: object) -> None:
    """The module keeps the contract: its version, the names of its hooks, and what they return."""
    registry = Registry()
    registry.add(module, getattr(module, "__name__", "under test"))
    if registry.problems:
        raise AssertionError("; ".join(registry.problems))


def check_map(map: Map, x: Array, *, piece: str = "the map", seed: int = 0) -> None:
    """`push` is the derivative at x, `pull` its transpose, and `curvature` the derivative of `pull`."""
    random, here = np.random.default_rng(seed), map.linearise(x)
    # Entries that are all positive may be conductivities, which must stay so.
    v = random.normal(size=len(x)) * (x if np.all(x > 0) else np.where(x == 0, 1, np.minimum(abs(x), 1)))
    w, pushed = random.normal(size=len(here.value)), here.push(v)

    def findings() -> Iterable[Finding]:
        yield Finding("`pull` is the transpose of `push`", mismatch(w, pushed, here.pull(w), v), 1e-10)
        bent = here.curvature(w, v) if here.curvature else np.zeros(len(x))
        for name, value, slope in (
            ("`push` is the derivative of the value", lambda at: at.value, pushed),
            ("`curvature` is the derivative of `pull`", lambda at: at.pull(w), bent),
        ):
            sizes = [
                np.linalg.norm(value(map.linearise(x + h * v)) - value(here) - h * slope) for h in _STEPS
            ]
            noise = 1e-12 * float(np.linalg.norm(value(here)))
            yield Finding(name, order(sizes, noise), 1.9, is_order=True)

    require(findings(), piece)


def check_mapping(
    mapping: ModelMapping, model: Model, surveys: Sequence[Survey] = (), *, seed: int = 0
) -> None:
    """The parameters give back `model` (the prior as earlier stages leave it), and the derivatives are right."""
    piece, model = f"the mapping {title(mapping)}", mapping.complete(model, surveys)
    made = mapping.parametrise(model)
    m = made.parameters.vector
    value = made.map.linearise(m).value
    if np.shape(value) != (model.size,):
        raise AssertionError(f"{piece}: its map gives {np.size(value)} numbers for a model of {model.size}")
    # Not every model can be described by the parameters, but one that they give can.
    again = made.map.linearise(made.encode(model.with_vector(value))).value
    require([Finding("`encode` undoes the map", gap(again, value), 1e-2)], piece)
    moved = m + 0.05 * np.random.default_rng(seed).normal(size=len(m)) * np.where(
        m == 0, 1, np.minimum(abs(m), 1)
    )
    check_map(made.map, moved, piece=piece, seed=seed)


def check_covariance(
    covariance: Covariance, parameters: Model, prior: Model | None = None, *, seed: int = 0
) -> None:
    """`smooth` is linear, `transpose` is its transpose, and `roughen` undoes it."""
    root = covariance.root(parameters, prior or parameters)
    u, v = np.random.default_rng(seed).normal(size=(2, parameters.size))
    kept = u.copy()

    def findings() -> Iterable[Finding]:
        smooth = root.smooth(u)
        yield Finding("`smooth` leaves its argument alone", gap(u, kept), 0)
        yield Finding("`smooth` is linear", gap(root.smooth(u + 2 * v), smooth + 2 * root.smooth(v)), 1e-8)
        yield Finding("`transpose` is the transpose", mismatch(v, smooth, root.transpose(v.copy()), u), 1e-8)
        if root.roughen:
            yield Finding("`roughen` undoes `smooth`", gap(root.smooth(root.roughen(smooth)), smooth), 1e-6)

    require(findings(), f"the covariance {title(covariance)}")


def check_grid(grid: Grid, *, registry: Registry | None = None) -> None:
    """The grid has positive volumes of its shape, comes back from storage, and has a sound geometry if any."""
    if np.shape(grid.volumes) != tuple(grid.shape) or not np.all(grid.volumes > 0):
        raise AssertionError(f"the grid '{grid.kind}': `volumes` must be positive and have the grid's shape")
    if not grid.matches((registry or installed()).find(GridMaker, grid.kind).restore(grid.arrays())):
        raise AssertionError(f"the grid '{grid.kind}': `restore` does not undo `arrays`")
    if isinstance(grid, Unstructured):
        centres, neighbours, corners = grid.cell_geometry()
        count, pairs = grid.volumes.size, np.sort(np.reshape(neighbours, (-1, 2)), axis=1)
        for right, rule in (
            (np.shape(centres) == (count, 3), "`centres` must have x, y and z for each cell"),
            (
                np.all((pairs[:, 0] >= 0) & (pairs[:, 0] < pairs[:, 1]) & (pairs[:, 1] < count)),
                "`neighbours` must be pairs of different cells",
            ),
            (len(np.unique(pairs, axis=0)) == len(pairs), "`neighbours` must list each pair once"),
            (
                corners is None or corners.shape in ((count, 4, 3), (count, 8, 3)),
                "`corners` must be 4 or 8 points for each cell",
            ),
        ):
            if not right:
                raise AssertionError(f"the grid '{grid.kind}': {rule}")
