"""What covariances share: air stays fixed, and each array of cells is treated on its own."""

from collections.abc import Callable

import numpy as np

from modem_core.contracts import AIR_LIMIT, Array, CovarianceRoot, Model


def air_cells(parameters: Model, prior: Model) -> Array:
    """Which cells of the parameters' grid hold nothing but air."""
    air = prior.conductivity < AIR_LIMIT
    if parameters.grid is prior.grid or parameters.grid.matches(prior.grid):
        return air
    if not air.any():
        return np.zeros(parameters.grid.shape, bool)
    earth = parameters.grid.averaging(prior.grid) @ (~air).ravel().astype(float)
    return (earth == 0).reshape(parameters.grid.shape)


def in_cells(parameters: Model, root: CovarianceRoot) -> CovarianceRoot:
    """Extend a root for one array of the grid's shape to all such arrays. Other arrays get the identity."""
    parts = [parameters.part(name) for name in parameters.properties if parameters.in_cells(name)]
    shape = parameters.grid.shape

    def extended(product: Callable[[Array], Array]) -> Callable[[Array], Array]:
        def apply(vector: Array) -> Array:
            result = np.array(vector, float)
            for part in parts:
                # `product` may overwrite its argument, which is a view of our copy.
                result[part] = product(result[part].reshape(shape)).ravel()
            return result

        return apply

    return CovarianceRoot(
        extended(root.smooth), extended(root.transpose), root.roughen and extended(root.roughen)
    )
