"""A penalty on the Laplacian of the model (Newman & Alumbaugh 1997), as a covariance.

The penalty is ‖W δm‖² with W = 1 − ℓ² ∇², so C^½ = W⁻¹. The 1 gives a uniform change a cost. Differences
count cells, not metres. W is a sum of one small matrix per axis, whose eigenvectors invert it exactly.
On an unstructured grid, differences are between the neighbours that it names, and W is factorised.
"""

from functools import reduce

import numpy as np
from pydantic import Field, PositiveFloat

from modem_core.contracts import Array, Covariance, CovarianceRoot, InputPath, Model, Unstructured
from modem_core.covariances.cells import in_cells, regions, wraps
from modem_core.covariances.diffusion import diffusion_root, link_matrix, steps_between
from modem_core.grids.coordinates import require_rows
from modem_core.maps import Separable


class Laplacian(Covariance):
    """A penalty on roughness, measured by the Laplacian from cell to cell."""

    name = "laplacian"

    cells: float = Field(
        3.0, gt=0, le=1000, description="ℓ, in cells: over longer distances only size is penalised"
    )
    vertical: PositiveFloat = Field(1.0, description="ℓ in depth, as a multiple of that sideways")
    file: InputPath | None = Field(
        None, description="a ModEM covariance file, whose masks 0 and 9 are frozen"
    )

    def root(self, parameters: Model, prior: Model) -> CovarianceRoot:
        grid, free = parameters.grid, ~regions(self.file, parameters, prior)[1]
        if isinstance(grid, Unstructured):
            here, beyond, steps = steps_between(grid.cell_geometry())
            upright, ones = steps[:, 2] ** 2 / np.sum(steps**2, axis=1), np.ones(free.size)
            matrix = link_matrix(self.cells**2 * (1 + (self.vertical**2 - 1) * upright), here, beyond, ones)
            return in_cells(parameters, diffusion_root([matrix], 1, ones, 1.0 * free.ravel()))
        require_rows(grid, f"the covariance '{self.name}'")
        lengths = [self.cells] * (len(grid.shape) - 1) + [self.cells * self.vertical]
        modes = [
            np.linalg.eigh(length**2 * _second_difference(count, wraps(grid, axis)))
            for axis, (count, length) in enumerate(zip(grid.shape, lengths, strict=True))
        ]
        roughness = 1 + reduce(np.add.outer, [mode.eigenvalues for mode in modes]).ravel()
        waves = Separable(*(mode.eigenvectors for mode in modes)).linearise(roughness)

        def filtered(cells: Array, gains: Array) -> Array:
            return waves.push(gains * waves.pull(cells.ravel())).reshape(grid.shape)

        root = CovarianceRoot(
            lambda cells: free * filtered(cells, 1 / roughness),
            lambda cells: filtered(free * cells, 1 / roughness),
            lambda cells: filtered(free * cells, roughness),
        )
        return in_cells(parameters, root)


def _second_difference(count: int, periodic: bool) -> Array:
    """−∂² along one axis, with no flux through its ends."""
    identity = np.eye(count)
    difference = np.diff(identity, axis=0, append=identity[:1]) if periodic else np.diff(identity, axis=0)
    return difference.T @ difference
