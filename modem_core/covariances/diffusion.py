"""Smoothing by implicit steps of diffusion between neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Array, CellGeometry, CovarianceRoot


def link_matrix(weights: Array, here: Array, beyond: Array, own: Array) -> Any:
    """diag(own), plus the graph Laplacian of weighted links between cells: sparse and symmetric."""
    links = scipy.sparse.csc_array((weights, (here, beyond)), (len(own),) * 2)
    links = links + links.T
    return scipy.sparse.csc_array(scipy.sparse.diags_array(own + links.sum(axis=1)) - links)


def steps_between(geometry: CellGeometry) -> tuple[Array, Array, Array]:
    """For each pair of neighbours: the one, the other, and the vector between their centres."""
    here, beyond = np.transpose(geometry.neighbours).reshape(2, -1).astype(int)
    return here, beyond, geometry.centres[beyond] - geometry.centres[here]


def diffusion_root(matrices: Sequence[Any], steps: int, volumes: Array, scale: Array) -> CovarianceRoot:
    """C^½ = scale (Π A⁻¹ V)ⁿ V^(−½), for matrices A = V (1 − ∇·ℓ²∇). Frozen cells have a scale of 0."""
    options = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0, "relax": 1, "panel_size": 1}
    factors = [scipy.sparse.linalg.splu(matrix, **options) for matrix in matrices] * steps

    def smooth(cells: Array) -> Array:
        values = cells.ravel() / np.sqrt(volumes)
        for each in factors:
            values = each.solve(volumes * values)
        return scale * values

    def transpose(cells: Array) -> Array:
        values = scale * cells.ravel()
        for each in reversed(factors):
            values = volumes * each.solve(values)
        return values / np.sqrt(volumes)

    def roughen(cells: Array) -> Array:
        values = np.divide(cells.ravel(), scale, out=np.zeros(cells.size), where=scale > 0)
        for matrix in reversed([*matrices] * steps):
            values = matrix @ values / volumes
        return values * np.sqrt(volumes)

    return CovarianceRoot(smooth, transpose, roughen)
