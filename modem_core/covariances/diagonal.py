"""Damping without smoothing."""

import numpy as np
from pydantic import Field, PositiveFloat

from modem_core.contracts import Array, Covariance, CovarianceRoot, InputPath, Model
from modem_core.covariances.cells import in_cells, regions


class Diagonal(Covariance):
    """Independent cells: the model is drawn to the prior, but not smoothed."""

    name = "diagonal"

    deviation: PositiveFloat = Field(
        1.0, description="standard deviation of each cell's parameter, such as ln σ"
    )
    file: InputPath | None = Field(
        None, description="a ModEM covariance file, whose masks 0 and 9 are frozen"
    )

    def root(self, parameters: Model, prior: Model) -> CovarianceRoot:
        free = ~regions(self.file, parameters, prior)[1]

        def smooth(cells: Array) -> Array:
            return np.where(free, cells * self.deviation, 0)

        return in_cells(
            parameters, CovarianceRoot(smooth, smooth, lambda cells: smooth(cells) / self.deviation**2)
        )
