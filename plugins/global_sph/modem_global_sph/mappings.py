"""Unknowns on the sphere other than its cells: layers of spherical harmonics, and a fixed surface shell."""

from __future__ import annotations

import json
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from modem_core.contracts import Array, InputPath, Model, ModelMapping, Options, Parametrisation, Survey
from modem_core.errors import InputError
from modem_core.maps import Chain, Linear, Separable
from modem_global_sph.formats.grid import read_conductance
from modem_global_sph.formats.model import read_layers
from modem_global_sph.grid import SphericalGrid, spherical
from modem_global_sph.harmonics import basis, fit, highest_degree, terms

HARMONICS = "harmonics"
"""The parameters' array of coefficients, (terms, layers). The note of this name holds the layers' depths."""


class Layer(Options):
    top: NonNegativeFloat = Field(description="depth in km")
    bottom: PositiveFloat = Field(description="depth in km")
    degree: NonNegativeInt | None = Field(None, description="by default the mapping's")


class _Span(NamedTuple):
    inside: Array
    """A mask of the grid's layers."""
    degree: int
    frozen: frozenset[tuple[int, int]] = frozenset()


class Harmonics(ModelMapping):
    """On the sphere: the prior plus layers of spherical harmonics. Degree 0 is a 1-D inversion."""

    name = "global_harmonics"
    stage = "space"

    degree: NonNegativeInt = Field(9, description="the highest degree")
    layers: list[Layer] | None = Field(
        None,
        min_length=1,
        description="tables with top, bottom (km) and perhaps degree; other depths are frozen. "
        "By default every layer of the grid",
    )
    file: InputPath | None = Field(
        None, description="ModEM parameter file that gives the layers, their degrees and the `const` terms"
    )

    def parametrise(self, model: Model) -> Parametrisation:
        grid = spherical(model.grid, f"the mapping '{self.name}'")
        if list(model.properties) != ["conductivity"] or not model.in_cells("conductivity"):
            raise InputError(f"the mapping '{self.name}' needs a model of nothing but conductivity in cells")
        spans = self._spans(grid)
        degree = max(span.degree for span in spans)
        if degree > highest_degree(grid):
            raise InputError(f"this grid holds harmonics up to degree {highest_degree(grid)}, not {degree}")

        functions, inside = basis(grid, degree), np.transpose([span.inside for span in spans]).astype(float)
        free = np.array([[n <= s.degree and (n, m) not in s.frozen for s in spans] for n, m in terms(degree)])

        def encode(other: Model) -> Array:
            change = (other.conductivity - model.conductivity).reshape(-1, grid.shape[2])
            maps, coefficients = change @ inside / inside.sum(axis=0), np.zeros(free.shape)
            for layer, chosen in enumerate(free.T):
                coefficients[chosen, layer] = fit(grid, functions[:, chosen], maps[:, layer])
            return coefficients.ravel()

        depths = [(grid.depths[:-1][span.inside][0], grid.depths[1:][span.inside][-1]) for span in spans]
        mapping = Chain(
            Linear(scipy.sparse.diags_array(free.ravel().astype(float))),
            Separable(functions, inside),
            Linear(scipy.sparse.eye_array(model.size), model.vector),
        )
        parameters = Model(grid, {HARMONICS: np.zeros(free.shape)}, {HARMONICS: json.dumps(depths)})
        return Parametrisation(parameters, mapping, encode)

    def _spans(self, grid: SphericalGrid) -> list[_Span]:
        if self.file and self.layers:
            raise InputError("give either `file` or `layers`")
        if self.file:
            spans = [
                _Span(inside, layer.degree, frozenset(term for term, row in layer.rows.items() if row.frozen))
                for layer in read_layers(self.file, grid)[0]
                if layer.rows and (inside := grid.layers_between(layer.top, layer.bottom)).any()
            ]
            if not spans:
                raise InputError("no layer of harmonics lies within the grid", self.file)
            return spans
        if not self.layers:
            return [_Span(inside, self.degree) for inside in np.eye(grid.shape[2], dtype=bool)]

        spans, taken = [], np.zeros(grid.shape[2], bool)
        for layer in sorted(self.layers, key=lambda layer: layer.top):
            inside = grid.layers_between(layer.top, layer.bottom)
            if not inside.any() or (inside & taken).any():
                cause = "overlaps another" if inside.any() else "holds the top of no cell of the grid"
                raise InputError(f"the layer from {layer.top:g} to {layer.bottom:g} km {cause}")
            spans.append(_Span(inside, self.degree if layer.degree is None else layer.degree))
            taken |= inside
        return spans


class Shell(ModelMapping):
    """On the sphere: fills the crust from a map of surface conductance (the oceans), and holds it fixed."""

    name = "global_shell"
    stage = "properties"

    file: InputPath = Field(description="conductances in S: a row for each longitude, from north to south")

    def complete(self, prior: Model, surveys: Sequence[Survey]) -> Model:
        grid = spherical(prior.grid, f"the mapping '{self.name}'")
        return with_shell(prior, read_conductance(self.file, grid))

    def parametrise(self, model: Model) -> Parametrisation:
        grid = spherical(model.grid, f"the mapping '{self.name}'")
        fixed = np.zeros(model.size)
        fixed[model.part("conductivity")].reshape(grid.shape)[..., : grid.crust] = 1
        mapping = Linear(scipy.sparse.diags_array(1 - fixed), fixed * model.vector)
        return Parametrisation(model, mapping, lambda other: other.vector)


def with_shell(model: Model, conductance: Array) -> Model:
    """Return the model with a map of conductance, in S, spread evenly through its crust."""
    grid = spherical(model.grid, "a conductance map")
    if not grid.crust:
        raise InputError("a conductance map needs a grid with at least one layer of crust")
    conductivity = model.conductivity.copy()
    conductivity[..., : grid.crust] = conductance[..., None] / grid.depths[grid.crust]
    return model.with_properties(conductivity=conductivity)
