"""How fine a 3-D grid is: as the sites ask for, within a budget of time and memory."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy

from modem_core.contracts import Array
from modem_mt.prepare.mesh import rounded

# From whole inversions on one core of an AMD EPYC, and good to a factor of two.
_SECONDS = 1.2e-4
"""Per cell and period."""
_BYTES = 2.5e8, 1500, 90
"""In all, per cell, and per cell and period."""


class Cost(NamedTuple):
    minutes: float
    """On one core."""
    gigabytes: float

    @classmethod
    def of(cls, cells: int, periods: int) -> Cost:
        return cls(_SECONDS * cells * periods / 60, float(np.dot(_BYTES, [1, cells, cells * periods])) / 1e9)

    def within(self, budget: Cost, share: float = 1.0) -> bool:
        return self.minutes <= share * budget.minutes and self.gigabytes <= budget.gigabytes

    def __str__(self) -> str:
        time = (
            f"{rounded(max(self.minutes, 1)):.0f} min"
            if self.minutes < 120
            else f"{rounded(self.minutes / 60):g} h"
        )
        return f"{time} on one core and {rounded(self.gigabytes):g} GB"


class Effort(NamedTuple):
    needed: float
    """Cells from a site to its neighbour, if the budget allows."""
    welcome: float
    """Likewise, if they take no more than a sixth of the time."""
    budget: Cost


EFFORTS = {
    "quick": Effort(1.25, 1.25, Cost(5, 2)),
    "normal": Effort(2, 3, Cost(45, 8)),
    "fine": Effort(3, 5, Cost(480, 16)),
}


def site_spacing(places: Array) -> float:
    """The usual distance from a site to its nearest neighbour; 0 if there is only one place."""
    places = np.unique(places.round(1), axis=0)
    return (
        float(np.median(scipy.spatial.KDTree(places).query(places, 2)[0][:, 1])) if len(places) > 1 else 0.0
    )


def affordable_width(spacing: float, effort: Effort, cost: Callable[[float], Cost]) -> float:
    """The width of the cells among the sites, given what a grid of any width would cost."""
    for width in map(_rounded_down, spacing / np.geomspace(effort.welcome, effort.needed, 6)):
        if cost(width).within(effort.budget, 1 / 6):
            return width
    for wider in map(_rounded_down, width * 1.08 ** np.arange(80)):
        if cost(wider).within(effort.budget) or wider > 50 * spacing:
            break
    return wider


def _rounded_down(length: float) -> float:
    step = 10 ** (np.floor(np.log10(length)) - 1)
    return rounded(np.floor(length / step + 1e-9) * step)


def rotation_along(x: Array, y: Array) -> float:
    """The turn of the grid, in whole degrees, that holds the sites in the least area; 0 unless that saves a third."""
    margin = 6 * site_spacing(np.c_[x, y]) + 1e-3  # The padding takes about as many cells as this would.
    angles = np.arange(-44, 46)
    turned = np.outer(np.exp(-1j * np.radians(angles)), x + 1j * y)
    areas = (np.ptp(turned.real, axis=1) + margin) * (np.ptp(turned.imag, axis=1) + margin)
    return float(angles[np.argmin(areas)]) if areas.min() < 2 / 3 * areas[angles == 0][0] else 0.0
