"""Giving a model of whole cells a surface: one that is known, or one inferred from its steps."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from modem_core.contracts import AIR_LIMIT, Array, Model
from modem_core.errors import InputError
from modem_core.grids.surface import Surface, halved
from modem_core.grids.tensor import TensorGrid

_SEA_WATER = (2.49, 5.01)  # S/m
_STIFFNESS = 3.0  # smooths over about two cells


def rectangular(model: Model) -> TensorGrid:
    if not isinstance(model.grid, TensorGrid):
        raise InputError(f"a surface needs a rectangular grid, not a {model.grid.kind} grid")
    return model.grid


def surface_of(model: Model) -> Surface | None:
    return model.grid.surface if isinstance(model.grid, TensorGrid) else None


def outside_earth(model: Model) -> Array:
    """True for the cells that are no unknowns: air, and all that lies above a surface."""
    air = model.conductivity < AIR_LIMIT
    return air | rectangular(model).above_ground if surface_of(model) else air


def without_surface(model: Model) -> Model:
    """The same cells, each taken as a whole."""
    return replace(model, grid=replace(rectangular(model), surface=None)) if surface_of(model) else model


def on_same_ground(model: Model, prior: Model) -> Model:
    """Give a model on the prior's cells the prior's surface, unless it has another."""
    own, wanted = surface_of(model), surface_of(prior)
    if own is None:
        return with_surface(model, wanted) if wanted else model
    if wanted is None or not np.allclose(rectangular(model).ground, rectangular(prior).ground, 0, 0.1):
        raise InputError(
            "the model has a surface that is not the prior's; `surface` in [model] gives both the same"
        )
    return model


class Staircase:
    """The air and the sea of a model, taken as whole cells.

    Water is what lies open to the sky and has 0.2 to 0.4 Ωm, or about the resistivity `sea`.
    """

    def __init__(self, model: Model, sea: float | None = None) -> None:
        self._grid, self._sigma = rectangular(model), model.conductivity
        air = self._sigma < AIR_LIMIT
        water = (self._sigma >= _SEA_WATER[0]) & (self._sigma <= _SEA_WATER[1])
        if sea:
            water |= np.abs(self._sigma * sea - 1) < 0.2
        covered = np.logical_and.accumulate(air | water, axis=2)
        # Water with no floor is rock that happens to conduct as well.
        covered = np.where(covered[:, :, -1:], np.logical_and.accumulate(air, axis=2), covered)
        self.water = covered & ~air
        self.first_rock = np.minimum(covered.sum(axis=2), model.grid.shape[2] - 1)
        """For each column, the layer in which the ground or the sea floor begins."""
        self.marine = np.count_nonzero(self.water, axis=2) > 0

    def sea(self) -> Array:
        """The water's median conductivity by layer, as `Surface.sea`."""
        layers = np.flatnonzero(self.water.any(axis=(0, 1)))
        values = np.array([np.median(self._sigma[:, :, k][self.water[:, :, k]]) for k in layers])
        return np.c_[self._grid.nodes[2][layers], values][np.diff(values, prepend=0) != 0]

    def smoothed(self) -> Surface:
        """A surface of little curvature that passes each column within half a layer of its top."""
        grid, first, sea = self._grid, self.first_rock, self.sea()
        steps, level = grid.nodes[2][first], sea[0, 0] if len(sea) else np.inf
        middles = np.r_[grid.nodes[2][0], grid.centres[2]]
        high, low = middles[first], middles[first + 1]
        # The shore stays where it is.
        low = np.where(self.marine, low, np.clip(level, steps, low))
        x, y = (_bending(along) for along in grid.centres[:2])

        def roughness(change: Array) -> tuple[float, Array]:
            change = change.reshape(steps.shape)
            along_x, along_y = x @ (steps + change), y @ (steps + change).T
            value = np.sum(change**2) + _STIFFNESS * (np.sum(along_x**2) + np.sum(along_y**2))
            return value / 2, (change + _STIFFNESS * (x.T @ along_x + (y.T @ along_y).T)).ravel()

        bounds = scipy.optimize.Bounds((high - steps).ravel(), (low - steps).ravel())
        found = scipy.optimize.minimize(
            roughness,
            np.zeros(steps.size),
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            options={"ftol": 1e-13},
        )
        north, east, _ = grid.centres
        through_centres = Surface(north, east, steps + found.x.reshape(steps.shape))
        north, east = (halved(walls) for walls in grid.nodes[:2])
        depths, land = through_centres.depth(north[:, None], east), np.zeros((len(north), len(east)), bool)
        land[1::2, 1::2] = ~self.marine & (steps <= level)
        land = scipy.ndimage.binary_dilation(land, np.ones((3, 3), bool))
        return Surface(north, east, np.where(land, np.minimum(depths, level), depths).round(3), sea)


def _bending(centres: Array) -> Array:
    """The matrix of changes of slope, each times the smaller spacing beside it."""
    gaps = np.diff(centres)
    slopes = np.diff(np.eye(len(centres)), axis=0) / gaps[:, None]
    return np.diff(slopes, axis=0) * np.minimum(gaps[:-1], gaps[1:])[:, None]


def with_surface(model: Model, surface: Surface | None = None, sea: float | None = None) -> Model:
    """Return the model with a surface, by default one inferred from its steps, and with cells to match.

    Air or sea that now holds rock takes the rock below it. Cells above the surface become air or sea. A surface
    that has no sea gets the model's. `sea` sets the water's resistivity, and if neither has any, floods all
    below z = 0.
    """
    stairs, grid = Staircase(model, sea), rectangular(model)
    surface = surface or stairs.smoothed()
    water = surface.sea if len(surface.sea) else stairs.sea()
    if sea:
        water = np.array([[water[0, 0] if len(water) else 0, 1 / sea]])
    grid = replace(grid, surface=replace(surface, sea=water))
    assert grid.surface
    above, layers = grid.above_ground, np.arange(len(grid.dz))
    _refuse_unknown_water(model.conductivity, grid, stairs.first_rock)
    rock = np.maximum(layers, stairs.first_rock[:, :, None])

    properties = dict(model.properties)
    for name in filter(model.in_cells, model.properties):
        values = np.take_along_axis(properties[name], rock, axis=2)
        cover = grid.surface.cover(grid.nodes[2]) if name.startswith("conductivity") else properties[name]
        properties[name] = np.where(above, cover, values)
    return Model(grid, properties, model.notes)


def _refuse_unknown_water(sigma: Array, grid: TensorGrid, first_rock: Array) -> None:
    """Good conductors that end at the surface are a lake or a brackish sea, and must not turn into air."""
    first, whole = grid.cut_layers
    top, beneath = (np.take_along_axis(sigma, k[:, :, None], 2)[:, :, 0] for k in (first_rock, whole))
    lost = (first_rock + 1 < first) & (top > 3 * beneath) & (top > 0.05)
    if lost.sum() > max(2, (first_rock + 1 < first).sum() / 2):
        raise InputError(
            f"the model has cells of {1 / np.median(top[lost]):.2g} Ωm well above the surface, which would "
            "become air; if they are water, give their resistivity as `sea`"
        )
