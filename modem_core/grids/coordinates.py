"""Where the cells of any grid lie, as far as the grid says."""

from __future__ import annotations

import logging

import numpy as np

from modem_core.contracts import Array, Axis, Grid, GridMaker, Mappable, Unstructured
from modem_core.errors import InputError
from modem_core.grids.tensor import TensorGrid
from modem_core.registry import installed


def stated_axes(grid: Grid) -> tuple[Axis, Axis, Axis] | None:
    """The axes to the right, upwards and into the page, of a grid that has axes and says where they lie."""
    if isinstance(grid, Mappable):
        return grid.map_axes()
    if isinstance(grid, TensorGrid):
        x, y, z = grid.nodes
        return Axis("y", "m", y, 1), Axis("x", "m", x, 0), Axis("depth", "m", z, 2)
    return None


def cell_centres(grid: Grid) -> dict[str, Array]:
    """The coordinates that the grid has, by name. Each broadcasts to its shape."""
    if isinstance(grid, Unstructured):
        return dict(
            zip(("x", "y", "depth"), grid.cell_geometry().centres.T.reshape(3, *grid.shape), strict=True)
        )
    return {
        axis.name: np.expand_dims(
            (axis.walls[1:] + axis.walls[:-1]) / 2,
            [other for other in range(len(grid.shape)) if other != axis.dimension],
        )
        for axis in sorted(stated_axes(grid) or (), key=lambda axis: axis.dimension)
    }


def require_rows(grid: Grid, user: str) -> None:
    """For a `user` that takes cells which follow one another in an array to be neighbours."""
    if isinstance(grid, Unstructured):
        raise InputError(
            f"{user} needs cells in rows, and a {grid.kind} grid has none; choose one that "
            "follows its neighbours, such as the covariance 'laplacian' or 'matern'"
        )
    if sum(count > 1 for count in grid.shape) != 1 or isinstance(grid, TensorGrid | Mappable):
        return
    # A plain list may be layers or a mesh. Under contract 1 a grid had no way to say which.
    cause = f"the {grid.kind} grid does not say which of its cells are neighbours, as `cell_geometry` would"
    if (installed().contract_of(GridMaker, grid.kind) or 1) > 1:
        raise InputError(f"{user} cannot be used: {cause}")
    logging.getLogger(__name__).warning("%s; %s takes them to be so in the order of their list", cause, user)
