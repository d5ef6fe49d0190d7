"""Helpers for mappings that treat each array of a model on its own."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from modem_core.contracts import Array, Grid, Model, Parametrisation
from modem_core.errors import InputError
from modem_core.maps import Chain, Map, Select, Stack

Change = tuple[Callable[[Array], Array], Map]
"""A function from an array to its parameters, and the map back."""


def by_property(model: Model, changes: Mapping[str, Change], grid: Grid | None = None) -> Parametrisation:
    """Replace some properties and keep the rest. `grid` is that of the parameters, if it is another."""

    def encoded(other: Model) -> dict[str, Array]:
        parts = other.properties.items()
        return {name: changes[name][0](part) if name in changes else part for name, part in parts}

    parameters = replace(model, grid=grid or model.grid, properties=encoded(model))
    maps = [
        Chain(Select(parameters.part(name)), changes[name][1] if name in changes else Chain())
        for name in model.properties
    ]
    return Parametrisation(
        parameters, Stack(*maps), lambda other: np.concatenate([p.ravel() for p in encoded(other).values()])
    )


def cell_arrays(model: Model, user: str) -> list[str]:
    """The names of the arrays that have a value in each cell. The mapping `user` needs at least one."""
    names = [name for name in model.properties if model.in_cells(name)]
    if not names:
        raise InputError(f"the mapping '{user}' works on cells, but an earlier mapping has replaced them all")
    return names
