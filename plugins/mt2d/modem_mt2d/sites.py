"""The fields at the sites: the sampling Λ, and the local formula from samples to `Fields`.

By and Ey come from ∂z u, which has a kink or a jump wherever σ jumps, so it is not interpolated across the
ground or the sea floor. It is carried up from the middle of the site's own layer by the equation itself, at
the columns of nodes on either side. That involves the model, and is why Q ≠ 0 (Egbert & Kelbert 2012, §5).
"""

from __future__ import annotations

import json
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from modem_core.contracts import Array, Model, Reading, Survey
from modem_core.numerics import MU_0
from modem_mt2d.data_types import Fields
from modem_mt2d.equations import Equations, Lattice
from modem_mt2d.section import profile_grid

Values = dict[str, Any]


class _Weights(NamedTuple):
    """For each site, some nodes along one axis and their weights."""

    nodes: Array
    weights: Array


def _between(walls: Array, at: Array) -> _Weights:
    """Linear interpolation."""
    first = np.searchsorted(walls[1:-1], at, side="right")
    share = np.clip((at - walls[first]) / np.diff(walls)[first], 0, 1)
    return _Weights(np.c_[first, first + 1], np.c_[1 - share, share])


def _slope_in(walls: Array, cell: Array) -> _Weights:
    """The derivative within a cell; zero for one beyond the walls."""
    inside = np.clip(cell, 0, len(walls) - 2)
    return _Weights(np.c_[inside, inside + 1], np.outer((inside == cell) / np.diff(walls)[inside], [-1, 1]))


def _slope_at(walls: Array, at: Array) -> _Weights:
    """The derivative, interpolated between the middles of cells."""
    cells, shares = _between((walls[:-1] + walls[1:]) / 2, at)
    before, after = (_slope_in(walls, cell) for cell in cells.T)
    weights = np.c_[before.weights * shares[:, :1], after.weights * shares[:, 1:]]
    return _Weights(np.c_[before.nodes, after.nodes], weights)


class _Mode:
    """The sites on the lattice of one mode."""

    def __init__(self, lattice: Lattice, model: Model, y: Array, z: Array, *, like_modem: bool) -> None:
        self._lattice, self._model, self._like_modem = lattice, model, like_modem
        section = lattice.section
        self.rows: dict[str, Any] = {}
        """Rows of Λ by name, one for each site."""
        self.properties: dict[str, Array] = {}
        """Indices into the model's vector by name, one for each site."""

        across, down = _between(section.y, y), _between(section.z, z)
        self._sample("u", across, down)
        if lattice.mode == "TE":
            self._sample("du/dy", _slope_at(section.y, y), down)
            if like_modem:
                self._sample("du/dz", across, _slope_at(section.z, z))
                return

        # A site that rounding has left just above a layer belongs to it.
        layer = np.searchsorted(
            section.z[1:-1] - 1e-2 * np.minimum(section.dz[:-1], section.dz[1:]), z, "right"
        )
        middle = section.z[layer] + section.dz[layer] / 2
        halfway = _between(section.z, (z + middle) / 2)
        self._rise, self._shares = middle - z, across.weights

        # Three cells in a row, with the site in the second, and the two columns of nodes between them.
        cells = across.nodes[:, :1] + np.arange(-1, 2)
        self._widths = np.pad(section.dy, 1)[cells + 1]
        origins = section.cells[np.clip(cells, 0, len(section.dy) - 1), layer[:, None]]
        self._in_earth = origins[:, 1] >= 0
        for at in range(3):
            for axis in (0,) if lattice.mode == "TE" else (1, 2):
                name = model.conductivity_along(axis)
                self.properties[f"{lattice.mode} {name} {at}"] = model.part(name).start + origins[:, at].clip(
                    0
                )
            self._sample(f"du/dy {at}", _slope_in(section.y, cells[:, at]), halfway)
        for side in range(2):
            column = _Weights(across.nodes[:, side, None], np.ones((len(y), 1)))
            self._sample(f"u {side}", column, halfway)
            self._sample(f"du/dz {side}", column, _slope_in(section.z, layer))

    def _sample(self, name: str, across: _Weights, down: _Weights) -> None:
        nodes = self._lattice.nodes[across.nodes[:, :, None], down.nodes[:, None]]
        weights = across.weights[:, :, None] * down.weights[:, None]
        self.rows[f"{self._lattice.mode} {name}"] = (
            nodes.reshape(len(nodes), -1),
            weights.reshape(len(nodes), -1),
        )

    def fields(self, omega: float, sites: Array, values: Values) -> Values:
        mode = self._lattice.mode
        own = {name[3:]: value for name, value in values.items() if name.startswith(mode)}
        slope = own["du/dz"] if "du/dz" in own else self._carried_up(omega, sites, own)
        if mode == "TE":
            return {"ex": own["u"], "by": slope * (1j / omega), "bz": own["du/dy"] * (-1j / omega)}
        # The current across strike is continuous, so it is that which is interpolated, and not Ey.
        return {"bx": own["u"], "ey": slope / (MU_0 * own[f"{self._model.conductivity_along(1)} 1"])}

    def _carried_up(self, omega: float, sites: Array, own: Values) -> Any:
        """∂z u at the sites, from ∂z u in the middle of their layer and a ∂zz u = iωμ₀ c u − ∂y(b ∂y u)."""

        def sigma(axis: int) -> list[Any]:
            return [own[f"{self._model.conductivity_along(axis)} {at}"] for at in range(3)]

        is_te, widths = self._lattice.mode == "TE", self._widths[sites].T
        varying = sigma(0) if is_te else [1 / each for each in sigma(1)]
        fluxes = [own[f"du/dy {at}"] for at in range(3)]
        if not is_te:
            fluxes = [flux / each for flux, each in zip(fluxes, sigma(2), strict=True)]

        slope = 0
        for side in range(2):
            span = widths[side] + widths[side + 1]
            # ModEM's mean of the two cells disregards their widths.
            share = 0.5 if self._like_modem else widths[side] / span
            mean = varying[side] * share + varying[side + 1] * (1 - share)
            bend = own[f"u {side}"] * (1j * omega * MU_0 * self._in_earth[sites])
            if is_te:
                bend = bend * mean
            bend = bend - (fluxes[side + 1] - fluxes[side]) * (2 / span)
            if not is_te:
                bend = bend / mean
            slope = slope + (own[f"du/dz {side}"] - bend * self._rise[sites]) * self._shares[sites, side]
        return slope


class Sites:
    """The sites of a survey, for all the modes that are solved."""

    def __init__(self, equations: Equations, model: Model, survey: Survey, *, like_modem: bool) -> None:
        self._survey, self._model = survey, model
        y, z = np.transpose([(site.y, site.z) for site in survey.receivers])
        lattices = [lattice for lattice in equations.lattices if lattice.joined]
        self._check(y, z, min(lattice.section.z[1] for lattice in lattices))
        self._modes = [_Mode(lattice, model, y, z, like_modem=like_modem) for lattice in lattices]

        self._names = [name for mode in self._modes for name in mode.rows]
        blocks = [
            scipy.sparse.coo_array(
                (weights.ravel(), (np.indices(nodes.shape)[0].ravel(), nodes.ravel())),
                (len(y), equations.size),
            )
            for mode in self._modes
            for nodes, weights in mode.rows.values()
        ]
        self.sampling = scipy.sparse.vstack(blocks, format="csr", dtype=complex)

    def _check(self, y: Array, z: Array, sky: float) -> None:
        survey, grid = self._survey, profile_grid(self._model)
        _, walls, depths = grid.nodes
        grounded = [not getattr(kind, "airborne", False) for kind in survey.data_types]
        has_electrodes = np.bincount(survey.receiver, np.take(grounded, survey.data_type), len(y)) > 0
        ceiling = np.where(has_electrodes, depths[0] - 1e-2 * grid.dz[0], min(sky, depths[0]))
        for site in np.flatnonzero(~((walls[0] <= y) & (y <= walls[-1]) & (ceiling <= z) & (z < depths[-1]))):
            raise survey.receiver_fault(
                int(site),
                f"lies outside the grid: it is at y = {y[site]:.0f}, z = {z[site]:.1f} m, and the grid spans "
                f"y {walls[0]:.0f} to {walls[-1]:.0f}, z {depths[0]:.1f} to {depths[-1]:.0f} m"
                + (" (in ModEM's 2-D files, y counts from the grid's left edge)" if walls[0] == 0 else ""),
            )

    def reading(self, transmitter: int) -> Reading:
        """The reading of all sites that have data at one period."""
        survey, model = self._survey, self._model
        sites = np.unique(survey.receiver[survey.transmitter == transmitter])
        samples = {name: (0, row * len(survey.receivers) + sites) for row, name in enumerate(self._names)}
        properties = {name: at[sites] for mode in self._modes for name, at in mode.properties.items()}

        distorted = np.zeros(len(sites), bool)
        if "distortion" in model.properties:
            places = {name: place for place, name in enumerate(json.loads(model.notes["distortion_sites"]))}
            place = np.array([places.get(survey.receivers[site].name, -1) for site in sites])
            distorted, first = place >= 0, model.part("distortion").start + 4 * np.maximum(place, 0)
            # In D Z, the off-diagonal entries of D reach only the diagonal of Z, which 2-D data do not hold.
            properties |= {"gain ex": first, "gain ey": first + 3}
        fields = partial(self._fields, survey.transmitters[transmitter].omega, sites, distorted)
        return Reading(transmitter, sites, samples, properties, fields)

    def _fields(self, omega: float, sites: Array, distorted: Array, values: Values) -> Fields:
        fields = {
            name: each for mode in self._modes for name, each in mode.fields(omega, sites, values).items()
        }
        if distorted.any():
            for name in fields.keys() & {"ex", "ey"}:
                fields[name] = fields[name] * np.where(distorted, values[f"gain {name}"], 1.0)
        return Fields(omega, **fields)
