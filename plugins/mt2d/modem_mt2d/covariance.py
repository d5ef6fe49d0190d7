"""The covariance of ModEM's 2-D inversion: implicit steps of diffusion, counted in cells and not in metres.

T is tridiagonal along one axis, with rows (−c, 1 + 2c, −c). With n passes, and M zeroing the frozen cells,

    C^½ = M A,    A = (Ty⁻¹ Tz⁻¹)ⁿ (Tz⁻¹ Ty⁻¹)ⁿ,    which is symmetric.
"""

from __future__ import annotations

from pathlib import Path
from typing import Self

import numpy as np
import scipy
from pydantic import Field, model_validator

from modem_core.classic.formats import CovarianceFile, read_covariance_2d
from modem_core.contracts import Array, Covariance, CovarianceRoot, InputPath, Model
from modem_core.covariances import air_cells, in_cells
from modem_core.errors import InputError


class Diffusion(Covariance):
    """ModEM's 2-D smoothing by steps of diffusion, with frozen cells from a 2-D covariance file."""

    name = "diffusion"

    file: InputPath | None = Field(None, description="a ModEM 2-D covariance file: smoothing and masks")
    smoothing_y: float = Field(0.05, ge=0, le=100, description="without a file: c between columns")
    smoothing_z: float = Field(0.05, ge=0, le=100, description="without a file: c between layers")
    passes: int = Field(10, ge=0, le=1000, description="without a file: n, half the number of steps")

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.file and self.model_fields_set - {"file"}:
            raise ValueError("the file sets the smoothing and the passes; give either it or them")
        return self

    def root(self, parameters: Model, prior: Model) -> CovarianceRoot:
        shape = parameters.grid.shape
        if len(shape) != 3 or shape[0] != 1:
            raise InputError("the covariance 'diffusion' needs a 2-D model; for others there is 'recursive'")
        settings = self._settings(self.file, shape)
        free = ~(settings.frozen | air_cells(parameters, prior))
        along_y = _Step(settings, settings.smoothing_y[0], axis=1)
        along_z = _Step(settings, settings.smoothing_z, axis=2)
        steps = [along_y, along_z] * settings.passes + [along_z, along_y] * settings.passes

        def spread(cells: Array) -> Array:
            for step in steps:
                cells = step.solve(cells)
            return cells

        def roughen(cells: Array) -> Array:
            for step in steps:
                cells = step.multiply(cells)
            return cells

        root = CovarianceRoot(
            lambda x: free * spread(x), lambda x: spread(free * x), lambda x: roughen(free * x)
        )
        return in_cells(parameters, root)

    def _settings(self, file: Path | None, shape: tuple[int, ...]) -> CovarianceFile:
        if file:
            return read_covariance_2d(file, shape)
        layers = np.full(shape[2], self.smoothing_y)
        return CovarianceFile(np.ones(shape, int), layers, layers, self.smoothing_z, self.passes)


class _Step:
    """T along one axis, as one tridiagonal matrix for all lines of cells."""

    def __init__(self, settings: CovarianceFile, c: float, axis: int) -> None:
        self._axis = axis
        masks, frozen = (np.swapaxes(each, axis, 2)[0] for each in (settings.masks, settings.frozen))
        inner = np.where(frozen[:, 1:] & (masks[:, 1:] == masks[:, :-1]), 0, c)
        walls = np.pad(inner, ((0, 0), (1, 1)), constant_values=c)
        self._diagonal = (1 + walls[:, :-1] + walls[:, 1:]).ravel()
        self._beside = -np.pad(inner, ((0, 0), (0, 1))).ravel()[:-1]
        self._factors = scipy.linalg.lapack.dpttrf(self._diagonal, self._beside)[:2]

    def solve(self, cells: Array) -> Array:
        lines = np.swapaxes(cells, self._axis, 2)
        solution = scipy.linalg.lapack.dpttrs(*self._factors, lines.ravel())[0]
        return np.swapaxes(solution.reshape(lines.shape), self._axis, 2)

    def multiply(self, cells: Array) -> Array:
        lines = np.swapaxes(cells, self._axis, 2)
        flat = lines.ravel()
        product = self._diagonal * flat
        product[1:] += self._beside * flat[:-1]
        product[:-1] += self._beside * flat[1:]
        return np.swapaxes(product.reshape(lines.shape), self._axis, 2)
