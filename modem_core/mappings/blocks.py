"""Helpers for mappings that treat each array of a model on its own."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from modem_core.contracts import Array, Model, Parametrisation
from modem_core.maps import Chain, Map, Select, Stack


def by_property(model: Model, changes: Mapping[str, tuple[Callable[[Array], Array], Map]]) -> Parametrisation:
    """Replace some properties, each by (a function from it to its parameters, the map back); keep the rest."""

    def encoded(other: Model) -> dict[str, Array]:
        parts = other.properties.items()
        return {name: changes[name][0](part) if name in changes else part for name, part in parts}

    parameters = replace(model, properties=encoded(model))
    maps = [
        Chain(Select(parameters.part(name)), changes[name][1] if name in changes else Chain())
        for name in model.properties
    ]
    return Parametrisation(
        parameters, Stack(*maps), lambda other: np.concatenate([p.ravel() for p in encoded(other).values()])
    )
