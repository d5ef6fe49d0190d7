"""A stack of units of known resistivity, whose interfaces are the unknowns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any, Self

import numpy as np
import scipy
from pydantic import Field, PositiveFloat, model_validator

from modem_core.contracts import AIR_LIMIT, Array, Model, ModelMapping, Parametrisation
from modem_core.errors import InputError
from modem_core.files import write_text
from modem_core.grids.tensor import TensorGrid
from modem_core.mappings.scales import holding
from modem_core.maps import Chain, Linear, Pointwise, Select, Stack


class Interfaces(ModelMapping):
    """The depths of interfaces between units of known resistivity, under each column of cells."""

    name = "interfaces"
    stage = "scale"

    resistivities: list[PositiveFloat] = Field(
        min_length=2, description="of the units from the top down, in Ωm"
    )
    depths: list[float] | None = Field(
        None,
        description="z of each interface in the prior, in m; by default they are found in the prior model",
    )

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if any(abs(np.log(above / below)) < 0.01 for above, below in pairwise(self.resistivities)):
            raise ValueError("neighbouring units must differ in resistivity")
        if self.depths is not None and (
            len(self.depths) != len(self.resistivities) - 1 or np.any(np.diff(self.depths) <= 0)
        ):
            raise ValueError("give one depth between each two units, from the top down")
        return self

    def parametrise(self, model: Model) -> Parametrisation:
        units = self._units(model)
        grid, count = units.grid, len(self.resistivities) - 1
        top, floor = grid.nodes[2][[0, -1]]
        others = [name for name in model.properties if name != "conductivity"]
        if self.depths is not None and not top < self.depths[0] <= self.depths[-1] < floor:
            raise InputError(f"the interfaces must lie inside the grid, between z = {top:g} and {floor:g} m")
        first = units.find(model.conductivity) if self.depths is None else np.reshape(self.depths, (-1, 1, 1))
        if self.depths is None:
            thickest = np.diff(first, axis=0, prepend=top, append=floor).max(axis=(1, 2))
            if thickest.min() < grid.dz.min() / 2:
                absent = self.resistivities[int(np.argmin(thickest))]
                raise InputError(f"the prior shows no unit of {absent:g} Ωm; give the interfaces' depths")

        # The parameters are the logarithms of the units' thicknesses, so that interfaces never cross. They
        # lie on a grid of one layer, where any covariance smooths them sideways.
        def parameters(depths: Array, other: Model) -> dict[str, Array]:
            thicknesses = np.diff(np.broadcast_to(depths, (count, *grid.shape[:2])), axis=0, prepend=top)
            arrays = {
                f"thickness_{unit}": np.log(each)[..., None] for unit, each in enumerate(thicknesses, 1)
            }
            return arrays | {name: other.properties[name] for name in others}

        def encode(other: Model) -> Array:
            is_prior = np.allclose(other.conductivity, model.conductivity, rtol=1e-9, atol=0)
            arrays = parameters(first if is_prior else units.find(other.conductivity), other)
            return np.concatenate([each.ravel() for each in arrays.values()])

        plan = replace(grid, dz=np.array([floor - top]))
        prior = Model(plan, parameters(first, model), model.notes)
        columns, layers = plan.volumes.size, grid.shape[2]
        cells = np.arange(count * columns).repeat(layers)
        conductivity = Chain(
            Select(slice(count * columns)),
            Pointwise(np.exp),
            Linear(_running_sums(count, columns), top),
            Select(cells),
            Pointwise(units.log_conductivity, count),
        )
        sigma = model.conductivity
        to_cells = Chain(conductivity, holding(sigma < AIR_LIMIT, sigma, (np.log, Pointwise(np.exp)))[1])
        maps = [Select(prior.part(name)) if name in others else to_cells for name in model.properties]
        return Parametrisation(prior, Stack(*maps), encode)

    def write(self, folder: Path, model: Model) -> None:
        units = self._units(model)
        x, y = np.meshgrid(*units.grid.centres[:2], indexing="ij")
        table = np.reshape([x, y, *units.find(model.conductivity)], (-1, x.size)).T
        header = ",".join(["x", "y", *(f"z{number}" for number in range(1, len(self.resistivities)))])
        write_text(
            folder / "interfaces.csv",
            "\n".join([header, *(",".join(f"{value:.8g}" for value in row) for row in table), ""]),
        )

    def _units(self, model: Model) -> _Units:
        if not isinstance(model.grid, TensorGrid):
            raise InputError(
                f"the mapping '{self.name}' needs a rectangular grid, not a {model.grid.kind} grid"
            )
        if [name for name in model.properties if model.in_cells(name)] != ["conductivity"]:
            raise InputError(f"the mapping '{self.name}' needs an isotropic model without permittivity")
        return _Units(model.grid, -np.log(self.resistivities))


def _running_sums(count: int, columns: int) -> Any:
    return scipy.sparse.kron(np.tri(count), scipy.sparse.eye_array(columns), "csr")


@dataclass(frozen=True)
class _Units:
    grid: TensorGrid
    levels: Array
    """ln σ of each unit."""

    def below(self, depth: Any, centres: Array, heights: Array) -> Any:
        """The share of a cell below an interface: a ramp across the cell, with its corners rounded."""
        return 0.5 + 0.5 * np.tanh(2 * (centres - depth) / heights)

    def log_conductivity(self, *depths: Any) -> Any:
        """ln σ of all cells, from each interface's depth in each cell's column."""
        centres, heights = (
            np.resize(each, self.grid.volumes.size) for each in (self.grid.centres[2], self.grid.dz)
        )
        steps = zip(np.diff(self.levels), depths, strict=True)
        return self.levels[0] + sum(step * self.below(depth, centres, heights) for step, depth in steps)

    def find(self, conductivity: Array) -> Array:
        """The depths (interfaces, nx, ny) that explain a model best."""
        values = np.log(conductivity).reshape(-1, self.grid.shape[2])
        # Air and a fixed sea belong to no unit.
        known = (values > self.levels.min() - 0.5) & (values < self.levels.max() + 0.5)
        walls, centres, heights = self.grid.nodes[2], self.grid.centres[2], self.grid.dz
        steps, depths = np.diff(self.levels), walls[self._nearest_walls(values, known)]

        # Gauss-Newton steps of at most a quarter of a cell place them inside the cells.
        for _ in range(20):
            shares = self.below(depths[..., None], centres, heights)
            errors = known * (values - self.levels[0] - np.einsum("k,ckz->cz", steps, shares))
            slopes = -4 * steps[:, None] * shares * (1 - shares) / heights * known[:, None]
            cell = heights[np.searchsorted(walls[1:-1], depths)]
            normal = slopes @ slopes.swapaxes(1, 2) + 1e-4 * np.eye(len(steps)) * (steps / cell)[:, None] ** 2
            move = np.linalg.solve(normal, slopes @ errors[..., None])[..., 0]
            depths = np.minimum(depths + np.clip(move, -cell / 4, cell / 4), walls[-1])
            thicknesses = np.maximum(np.diff(depths, prepend=walls[0]), 1e-3 * cell)
            depths = walls[0] + np.cumsum(thicknesses, axis=1)
        return depths.T.reshape(-1, *self.grid.shape[:2])

    def _nearest_walls(self, values: Array, known: Array) -> Array:
        """For each column the walls, in order, that divide it best into the units, by dynamic programming."""
        errors = known * (values - self.levels[:, None, None]) ** 2
        totals = np.cumsum(np.pad(errors, ((0, 0), (0, 0), (1, 0))), axis=2)
        best, costs = totals[0], []
        for total in totals[1:]:
            costs.append(best - total)
            best = total + np.minimum.accumulate(costs[-1], axis=1)
        found, wall = [], np.arange(totals.shape[2])
        lowest = np.full(len(values), wall[-1])
        for cost in reversed(costs):
            lowest = np.argmin(np.where(wall <= lowest[:, None], cost, np.inf), axis=1)
            found.append(lowest)
        return np.transpose(found[::-1])
