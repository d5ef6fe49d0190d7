"""Correlation over lengths in metres, by implicit steps of diffusion.

    C^½ = N (Πₐ (1 − ∂ₐ ℓₐ² ∂ₐ)⁻¹)ⁿ V^(−½)

V^(−½) makes white noise on cells of any size, and N gives unit variance. Along each axis a the correlation is
Matérn's with ν = 2n − ½. Finite volumes carry no flux from one region to another. Taking the axes in turn
keeps the cost linear in the number of cells.
"""

from math import gamma, pi, sqrt
from typing import Any

import numpy as np
import scipy
from pydantic import Field, NonNegativeFloat, PositiveFloat

from modem_core.contracts import Array, Covariance, CovarianceRoot, Grid, InputPath, Model
from modem_core.contracts.plots import Mappable
from modem_core.covariances.cells import in_cells, regions, wraps
from modem_core.errors import InputError
from modem_core.grids.tensor import TensorGrid


class Matern(Covariance):
    """Matérn correlation with lengths in metres, whatever the cells' sizes, and none between regions."""

    name = "matern"

    length: PositiveFloat = Field(description="horizontal distance in m at which the correlation is about ½")
    vertical_length: PositiveFloat | None = Field(None, description="likewise in depth; by default the same")
    growth: NonNegativeFloat = Field(
        0.0, description="metres added to both lengths per metre below the grid's top"
    )
    deviation: PositiveFloat = Field(1.0, description="standard deviation of the parameter, such as ln σ")
    steps: int = Field(1, ge=1, le=4, description="n: the smoothness is ν = 2n − ½")
    file: InputPath | None = Field(
        None, description="a ModEM covariance file: each mask is a region, and masks 0 and 9 are frozen"
    )

    def root(self, parameters: Model, prior: Model) -> CovarianceRoot:
        grid, n = parameters.grid, self.steps
        masks, frozen = regions(self.file, parameters, prior)
        widths = [np.broadcast_to(each, grid.shape) for each in _widths(grid)]
        axes = [axis for axis, count in enumerate(grid.shape) if count > 1]
        volumes = np.prod([np.ones(grid.shape), *(widths[axis] for axis in axes)], axis=0)

        # A single layer, such as that of interfaces, has no depth to speak of.
        depths = (np.cumsum(widths[2], axis=2) - widths[2] / 2) * (2 in axes)
        scale, matrices = self.deviation * ~frozen, []
        for axis in axes:
            length = (self.vertical_length if axis == 2 else None) or self.length
            reach = (length + self.growth * depths) / sqrt(4 * n - 1)
            scale = scale * np.sqrt(2 * sqrt(pi) * gamma(2 * n) / gamma(2 * n - 0.5) * reach)
            matrices.append(_diffusion(axis, wraps(grid, axis), volumes, widths[axis], reach, masks, frozen))
        smoother = _Smoother(matrices, n, volumes.ravel(), scale.ravel())
        return in_cells(parameters, CovarianceRoot(smoother.smooth, smoother.transpose, smoother.roughen))


def _widths(grid: Grid) -> list[Array]:
    """The sizes of the cells along each axis, in m."""
    if isinstance(grid, TensorGrid):
        return list(np.ix_(*grid.widths))
    axes = sorted(grid.map_axes(), key=lambda axis: axis.dimension) if isinstance(grid, Mappable) else []
    if [axis.unit for axis in axes] != ["degrees_east", "degrees_north", "m"]:
        raise InputError(f"the covariance 'matern' cannot measure distances on a {grid.kind} grid")
    longitudes, latitudes = np.radians(axes[0].walls), np.radians(axes[1].walls)
    east, north, down = np.ix_(*(abs(np.diff(walls)) for walls in (longitudes, latitudes, axes[2].walls)))
    band = abs(np.diff(np.sin(latitudes)))[:, None]
    radii = np.sqrt(grid.volumes / (east * band * down))
    return [radii * east * band / north, radii * north, down]


def _diffusion(
    axis: int, periodic: bool, volumes: Array, widths: Array, reach: Array, masks: Array, frozen: Array
) -> Any:
    """V (1 − ∂ ℓ² ∂) along one axis: sparse and symmetric."""
    cells = np.moveaxis(np.arange(volumes.size).reshape(volumes.shape), axis, 0)
    count = len(cells) - (not periodic)
    here, beyond = cells[:count].ravel(), np.roll(cells, -1, axis=0)[:count].ravel()
    resistance = (widths**2 / (2 * volumes * reach**2)).ravel()
    joined = (masks.flat[here] == masks.flat[beyond]) & ~frozen.flat[here] & ~frozen.flat[beyond]
    here, beyond = here[joined], beyond[joined]
    links = scipy.sparse.csc_array(
        (1 / (resistance[here] + resistance[beyond]), (here, beyond)), (cells.size,) * 2
    )
    links = links + links.T
    return scipy.sparse.csc_array(scipy.sparse.diags_array(volumes.ravel() + links.sum(axis=1)) - links)


class _Smoother:
    def __init__(self, matrices: list[Any], steps: int, volumes: Array, scale: Array) -> None:
        options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "relax": 1, "panel_size": 1}
        self.factors = [scipy.sparse.linalg.splu(matrix, **options) for matrix in matrices] * steps
        self.matrices, self.volumes, self.scale = matrices * steps, volumes, scale

    def smooth(self, cells: Array) -> Array:
        values = cells.ravel() / np.sqrt(self.volumes)
        for factors in self.factors:
            values = factors.solve(self.volumes * values)
        return self.scale * values

    def transpose(self, cells: Array) -> Array:
        values = self.scale * cells.ravel()
        for factors in reversed(self.factors):
            values = self.volumes * factors.solve(values)
        return values / np.sqrt(self.volumes)

    def roughen(self, cells: Array) -> Array:
        values = np.divide(cells.ravel(), self.scale, out=np.zeros(cells.size), where=self.scale > 0)
        for matrix in reversed(self.matrices):
            values = matrix @ values / self.volumes
        return values * np.sqrt(self.volumes)
