"""Warnings about a rectangular grid and the sites in it, for `Method.advise`.

They are printed before every run, so each threshold is set where results suffer, not where taste differs.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from modem_core.contracts import AIR_LIMIT, Array, Model, Survey
from modem_core.grids import TensorGrid
from modem_core.grids.terrain import Staircase
from modem_core.numerics.layered import skin_depth
from modem_core.numerics.surface_fields import Footing

__all__ = ["grid_advice", "length"]

_STEEP = 0.03  # a step of this share of a cell's width moves the apparent resistivity beside it by some 3 %
_SLACK = 0.01  # m; files round the widths of cells and the positions of sites


def grid_advice(prior: Model, survey: Survey, *, plane_wave: bool = True, bounded: bool = False) -> list[str]:
    """Return a sentence for each fault of the grid. A grid with one cell along x is taken as 2-D.

    Without `plane_wave` the sources are local: receivers may then float, fly or share a cell, and the
    fields die away with distance however shallow the grid is. Nor does a grid need padding if it is
    `bounded` by known fields.
    """
    grid = prior.grid
    if not isinstance(grid, TensorGrid):
        return []
    sites = _Sites(prior, grid, survey)
    sentences = [sites.outside(), _stale_cover(prior, grid), sites.beside_steps()]
    if plane_wave:
        sentences += [sites.in_air(), sites.in_water(), sites.moved(), sites.sharing()]
    if sites.grounded.any():
        sentences += [sites.thick_cells(0.5 if plane_wave else 1.0)]
        sentences += [sites.thin_padding(), sites.shallow()] if plane_wave and not bounded else []
    return [sentence for sentence in sentences if sentence]


class _Sites:
    """The receivers of a survey, each with the column of cells that it stands in."""

    def __init__(self, prior: Model, grid: TensorGrid, survey: Survey) -> None:
        self.grid = grid
        self.names = np.array([site.name for site in survey.receivers])
        self.places = np.array([(site.x, site.y, site.z) for site in survey.receivers])
        self.across = [1] if grid.shape[0] == 1 else [0, 1]

        periods = np.array([each.period for each in survey.transmitters])[survey.transmitter]
        self.shortest, self.longest = np.full(len(self.names), np.inf), periods.max()
        np.minimum.at(self.shortest, survey.receiver, periods)

        self.footing = Footing(grid, self.places) if grid.surface else None
        if self.footing:
            self.places = self.footing.seated(self.footing.near)
        self.stairs = Staircase(prior)
        self.electrodes = np.zeros(len(self.names), bool)
        wired = [not getattr(kind, "airborne", False) for kind in survey.data_types]
        self.electrodes[survey.receiver[np.take(wired, survey.data_type)]] = True

        i, j, self.layer = grid.cells(self.places + np.array([0, 0, _SLACK]))
        if self.footing:
            self.layer = np.maximum(self.layer, grid.cut_layers[0][i, j] * self.footing.near)
        self.column = i * grid.shape[1] + j
        self.beneath = prior.conductivity[i, j]
        self.conductivity = prior.conductivity[i, j, self.layer]

        nodes = grid.nodes
        self.beyond = self.places[:, 2] > nodes[2][-1]
        for axis in self.across:
            self.beyond |= (self.places[:, axis] < nodes[axis][0]) | (self.places[:, axis] > nodes[axis][-1])
        aloft = (self.conductivity < AIR_LIMIT) | (self.places[:, 2] < nodes[2][0] - _SLACK)
        self.aloft = aloft & ~self.beyond
        self.grounded = ~aloft & ~self.beyond

    def outside(self) -> str:
        return _about(self.names[self.beyond], "outside the grid")

    def in_air(self) -> str:
        return _about(
            self.names[self.aloft & self.electrodes],
            "in the air; z is the depth of the ground, positive down",
        )

    def in_water(self) -> str:
        floor = self.grid.cut_layers[0] if self.footing else self.stairs.first_rock
        afloat = (floor.ravel()[self.column] > self.layer) & self.grounded
        return _about(self.names[afloat], "in the sea, above the sea floor")

    def moved(self) -> str:
        if not self.footing:
            return ""
        distance = np.abs(self.footing.burial) * (self.footing.near & self.electrodes)
        far = distance > np.maximum(self.footing.thickness, 1)
        return _about(
            self.names[far], f"off the surface by up to {length(distance.max())}, and taken to be on it"
        )

    def beside_steps(self) -> str:
        """Current cannot follow a staircase as it follows a slope, and the error is like a static shift."""
        if self.footing:
            return ""
        grid, stairs = self.grid, self.stairs
        own = np.divmod(self.column, grid.shape[1])
        floor, afloat = grid.nodes[2][stairs.first_rock], stairs.marine[own]
        # For a site on land the sea is level ground.
        land = np.where(stairs.marine, grid.nodes[2][stairs.water.argmax(axis=2)], floor)
        spoilt = np.zeros(len(self.names), bool)
        for axis, side in product(self.across, (-1, 1)):
            beside = list(own)
            beside[axis] = np.clip(own[axis] + side, 0, grid.shape[axis] - 1)
            steep = np.abs(land[tuple(beside)] - land[own]) > _STEEP * grid.widths[axis][own[axis]]
            spoilt |= np.where(afloat, floor[tuple(beside)] != floor[own], steep)
        return _about(
            self.names[
                spoilt & self.grounded & self.electrodes & (np.abs(self.layer - stairs.first_rock[own]) <= 1)
            ],
            "beside a step in the ground or the sea floor; if that stands for a slope, E there can be far out, "
            'however fine the cells; give [model] a `surface`, or infer one with surface = "steps"',
        )

    def sharing(self) -> str:
        """Two sites in a column cannot be given different static shifts. Twins at one place do not count."""
        places = self.places[self.grounded][:, self.across]
        kept = np.flatnonzero(self.grounded)[np.sort(np.unique(places, axis=0, return_index=True)[1])]
        shared = np.bincount(self.column[kept])[self.column[kept]] > 1
        return _about(
            self.names[kept[shared]], "in a cell with another site; narrower cells would fit them better"
        )

    def thick_cells(self, limit: float) -> str:
        skin = skin_depth(self.conductivity, self.shortest)
        ratio = np.where(self.grounded, self.grid.dz[self.layer] / skin, 0)
        worst = int(np.argmax(ratio))
        if ratio[worst] <= limit:
            return ""
        thickness = self.grid.dz[self.layer[worst]]
        return (
            f"the layer under site {self.names[worst]} is {length(thickness)} thick, but "
            f"the skin depth at {self.shortest[worst]:.3g} s is only {length(skin[worst])}; "
            f"make it {length(skin[worst] / 4)} or less"
        )

    def _skin_depths_down(self) -> tuple[Array, Array]:
        """For a typical site: depths below it, and the skin depths at the longest period down to each."""
        below = np.arange(self.grid.shape[2]) >= self.layer[self.grounded, None]
        thickness = self.grid.dz * below
        steps = thickness / skin_depth(self.beneath[self.grounded], self.longest)
        typical = np.argsort(steps.sum(axis=1))[len(steps) // 2]
        return np.r_[0, np.cumsum(thickness[typical])], np.r_[0, np.cumsum(steps[typical])]

    def thin_padding(self) -> str:
        """Anomalous fields die away over a skin depth or over the size of the survey, whichever is less."""
        places, nodes = self.places[self.grounded], self.grid.nodes
        margin = min(
            min(places[:, axis].min() - nodes[axis][0], nodes[axis][-1] - places[:, axis].max())
            for axis in self.across
        )
        depths, decay = self._skin_depths_down()
        reach = min(np.interp(1, decay, depths), np.ptp(places[:, self.across], axis=0).max())
        if margin >= reach / 4:
            return ""
        return (
            f"the grid ends {length(margin)} from the outermost site; "
            f"pad it to about {length(reach)} for the period of {self.longest:.4g} s"
        )

    def shallow(self) -> str:
        depths, decay = self._skin_depths_down()
        if decay[-1] >= np.sqrt(0.5):  # the Niblett-Bostick depth
            return ""
        return (
            f"the grid ends {length(depths[-1])} down, only {decay[-1]:.2f} skin depths at "
            f"{self.longest:.4g} s; the data sense deeper than that"
        )


def _stale_cover(model: Model, grid: TensorGrid) -> str:
    """Someone may have edited the sea's cells, and expect that to count."""
    if not grid.surface:
        return ""
    cover, above = grid.surface.cover(grid.nodes[2]), grid.above_ground
    differs = above & (np.abs(model.conductivity - cover) > 0.02 * cover + AIR_LIMIT)
    # A forward grid may have a few such cells along the shore.
    by_layer = 2 * differs.sum(axis=(0, 1)) > above.sum(axis=(0, 1))
    if not np.any(by_layer & (cover > AIR_LIMIT)):
        return ""
    return (
        "the cells above the sea floor do not hold the sea that belongs to the surface, and their values are not "
        "used; to change the sea, give `sea` in [model]"
    )


def _about(names: Sequence[str] | Array, fault: str) -> str:
    if len(names) <= 1:
        return f"site {names[0]} is {fault}" if len(names) else ""
    more = f" and {len(names) - 6} more" if len(names) > 6 else ""
    return f"sites {', '.join(names[:6])}{more} are {fault}"


def length(metres: float) -> str:
    """To three digits, in m or km."""
    return f"{metres:.3g} m" if metres < 999.5 else f"{float(f'{metres / 1000:.3g}'):g} km"
