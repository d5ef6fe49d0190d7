"""The air above a model and the open floor below it."""

import numpy as np

from modem_core.contracts import AIR_LIMIT, Array, Model, Survey
from modem_core.grids import TensorGrid
from modem_core.numerics.layered import skin_depth


def modem_air(grid: TensorGrid, layers: int = 12, height: float = 1e6) -> Array:
    """ModEM's 'fixed height' air, from the top down."""
    return np.diff(np.geomspace(grid.dz[0], max(height, 2 * grid.dz[0]), layers + 1))[::-1]


def air(grid: TensorGrid, survey: Survey) -> Array:
    """Layers that grow in thickness until the air is as high as the grid is wide, from the top down."""
    height = max(grid.dx.sum(), grid.dy.sum())
    # The lowest must resolve how B varies from one column to the next, even over a thick top layer.
    lowest = min(grid.dz[0], grid.dx.min(), grid.dy.min())
    # On the sea floor B is a small remainder of that in the air, which must be all the more exact.
    x, y = np.transpose([(site.x, site.y) for site in survey.receivers])
    growth = 1.25 if grid.surface and np.any(grid.surface.depth(x, y) > grid.surface.sea_level) else 2.0
    count = np.ceil(np.log2(height / lowest * (growth - 1) + 1) / np.log2(growth))
    return lowest * growth ** np.arange(max(2, int(count)))[::-1]


def skin_depths(model: Model, period: float) -> Array:
    """Each layer's skin depth in m, from the geometric mean conductivity of its cells that are not air."""
    ground = model.conductivity > AIR_LIMIT
    logs = np.where(ground, np.log(model.conductivity), 0).sum(axis=(0, 1))
    counts = ground.sum(axis=(0, 1))
    return skin_depth(np.where(counts, np.exp(logs / np.maximum(counts, 1)), AIR_LIMIT), period)


def floor(prior: Model, grid: TensorGrid, period: float) -> list[float]:
    """Layers that put the floor three skin depths down, even if the Earth proves ten times more resistive."""
    depths = np.sqrt(10) * skin_depths(prior, period)
    missing = (3 - np.sum(grid.dz / depths)) * depths[-1]
    layers = [float(grid.dz[-1])]
    # Stretching costs accuracy where the field is still strong, so it begins gently. Its pace does not
    # depend on the model: a run's result, taken as a prior, must get the same layers.
    pace = 0.5 / float(skin_depth(1e-3, period))
    while sum(layers[1:]) < missing:
        layers.append(layers[-1] * min(1.2 + pace * (grid.dz.sum() + sum(layers[1:])), 3))
    return layers[1:]
