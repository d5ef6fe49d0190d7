"""The fields at the sites: the sampling Λ, and the local formula from samples to `Fields`.

By and Ey come from ∂z u, which has a kink or a jump wherever σ jumps, so it is not interpolated across the
ground or the sea floor. It is carried up from the middle of the site's own layer by the equation itself, at
the columns of nodes on either side. That involves the model, and is why Q ≠ 0 (Egbert & Kelbert 2012, §5).
"""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy

from modem_core.contracts import Array, Model, Reading, Survey
from modem_core.grids import Staircase
from modem_core.numerics import MU_0
from modem_mt.sensors import Sensors, Stations
from modem_mt2d.data_types import Fields
from modem_mt2d.equations import Equations, Lattice
from modem_mt2d.section import Section, profile_grid
from modem_mt2d.surface_sites import SurfaceTe, SurfaceTm

Values = dict[str, Any]


class _Weights(NamedTuple):
    """For each site, some nodes along one axis and their weights."""

    nodes: Array
    weights: Array


class _Side(NamedTuple):
    """The column of nodes west or east of each site."""

    weight: Array
    rise: Array
    """From the middle of the layer to where the field is wanted, in m upwards."""
    widths: Array
    """Of the cells on either side."""
    in_earth: Array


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
        """Rows of Λ by name, one for each site, over the nodes of this lattice."""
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
        own = across.nodes[:, 0]
        self._sides: list[_Side] = []
        for side in range(2):
            wall = across.nodes[:, side]
            at, depth, share = layer, z, across.weights[:, side]
            if lattice.mode == "TM" and not like_modem:
                at, depth, strength = _clear_of_steps(section, model, own, own + 2 * side - 1, layer, z)
                share = share * strength
            middle = section.z[at] + section.dz[at] / 2
            halfway = _between(section.z, (depth + middle) / 2)
            column = _Weights(wall[:, None], np.ones((len(y), 1)))
            self._sample(f"u {side}", column, halfway)
            self._sample(f"du/dz {side}", column, _slope_in(section.z, at))

            # The cells west and east of this column of nodes. One of them is the site's own.
            cells = wall[:, None] + [-1, 0]
            origins = section.cells[np.clip(cells, 0, len(section.dy) - 1), at[:, None]]
            for cell in range(2):
                for axis in (0,) if lattice.mode == "TE" else (1, 2):
                    name = model.conductivity_along(axis)
                    first = model.part(name).start
                    self.properties[f"{lattice.mode} {name} {side} {cell}"] = first + origins[:, cell].clip(0)
                self._sample(f"du/dy {side} {cell}", _slope_in(section.y, cells[:, cell]), halfway)
            widths = np.pad(section.dy, 1)[cells + 1]
            self._sides.append(_Side(share, middle - depth, widths, origins[:, 1 - side] >= 0))

    def _sample(self, name: str, across: _Weights, down: _Weights) -> None:
        lattice = self._lattice
        nodes = lattice.nodes[across.nodes[:, :, None], down.nodes[:, None]] - lattice.start
        weights = across.weights[:, :, None] * down.weights[:, None]
        entries = weights.ravel(), (np.indices(nodes.shape)[0].ravel(), nodes.ravel())
        self.rows[f"{lattice.mode} {name}"] = scipy.sparse.csr_array(
            entries, (len(nodes), lattice.nodes.size)
        )

    def fields(self, omega: float, sites: Array, values: Values) -> Values:
        mode = self._lattice.mode
        own = {name[3:]: value for name, value in values.items() if name.startswith(mode)}
        if mode == "TE":
            slope = (
                own["du/dz"]
                if "du/dz" in own
                else sum(self._carried(omega, sites, own, side) for side in (0, 1))
            )
            return {"ex": own["u"], "by": slope * (1j / omega), "bz": own["du/dy"] * (-1j / omega)}
        # The current across strike is continuous, so it is that which is interpolated, and not Ey.
        name = self._model.conductivity_along(1)
        ey = sum(self._carried(omega, sites, own, side) / own[f"{name} {side} {1 - side}"] for side in (0, 1))
        return {"bx": own["u"], "ey": ey / MU_0}

    def _carried(self, omega: float, sites: Array, own: Values, side: int) -> Any:
        """One side's share of ∂z u, from that in the middle of a layer and a ∂zz u = iωμ₀ c u − ∂y(b ∂y u)."""

        def sigma(axis: int) -> list[Any]:
            return [own[f"{self._model.conductivity_along(axis)} {side} {cell}"] for cell in range(2)]

        is_te = self._lattice.mode == "TE"
        weight, rise, widths, in_earth = (each[sites] for each in self._sides[side])
        varying = sigma(0) if is_te else [1 / each for each in sigma(1)]
        fluxes = [own[f"du/dy {side} {cell}"] for cell in range(2)]
        if not is_te:
            fluxes = [flux / each for flux, each in zip(fluxes, sigma(2), strict=True)]

        span = widths.sum(axis=1)
        # ModEM's mean of the two cells disregards their widths.
        share = 0.5 if self._like_modem else widths[:, 0] / span
        mean = varying[0] * share + varying[1] * (1 - share)
        bend = own[f"u {side}"] * (1j * omega * MU_0 * in_earth)
        if is_te:
            bend = bend * mean
        bend = bend - (fluxes[1] - fluxes[0]) * (2 / span)
        if not is_te:
            bend = bend / mean
        return (own[f"du/dz {side}"] - bend * rise) * weight


def _clear_of_steps(
    section: Section, model: Model, own: Array, beside: Array, layer: Array, z: Array
) -> tuple[Array, Array, Array]:
    """For the wall between two columns: the layer and the depth from which to take TM's Ey, and a factor for it.

    A step disturbs the current only within about its own height, so its face must not speak for a wide cell.
    On land the current is taken from below the step, and weakened as the step grows to the width of the cell.
    Beside a step in the sea floor it is taken from the water above.
    """
    stairs = Staircase(model)
    columns = section.cells[np.clip([own, beside], 0, len(section.dy) - 1), 0] // len(section.dz)
    (mine, theirs), (marine, open_sea) = stairs.first_rock[0, columns], stairs.marine[0, columns]
    on_ground, shallower = layer == mine, np.minimum(mine, theirs)
    below = on_ground & ~open_sea & (theirs > mine)
    stepped = stairs.first_rock[0, np.clip(columns[0] + np.c_[[-1, 1]], 0, len(stairs.marine[0]) - 1)] != mine
    above = on_ground & marine & open_sea & stepped.any(axis=0) & stairs.water[0, columns[0], shallower - 1]
    height = section.z[theirs] - section.z[mine]
    return (
        np.select([below, above], [theirs, shallower - 1], layer),
        z + below * height,
        np.where(below, np.maximum(1 - height / section.dy[own], 0), 1),
    )


class Sites:
    """The sites of a survey, for all the modes that are solved."""

    def __init__(
        self,
        equations: Equations,
        model: Model,
        survey: Survey,
        sensors: Sequence[Sensors],
        *,
        like_modem: bool,
    ) -> None:
        self._survey, self._model = survey, model
        stations = Stations(profile_grid(model), survey, sensors)
        lattices = [lattice for lattice in equations.lattices if lattice.joined]
        self._check(stations, min(lattice.section.z[1] for lattice in lattices), like_modem)
        self._coils, dipoles = stations.coils(), stations.dipoles(model)
        along, across = ([], []) if dipoles is None else (_pieces(*each) for each in dipoles)
        mixed: Any = sum(abs(sum(vectors[:, axis] for _, vectors in along)) for axis in (1, 2))
        mixed += abs(sum(vectors[:, 0] for _, vectors in across))
        mixed += 0 if self._coils is None else abs(self._coils[:, 0, 2])
        for site in np.flatnonzero(np.greater(mixed, 1e-9)):
            raise survey.receiver_fault(
                int(site), "has a sensor that mixes TE and TM; that needs the method mt3d"
            )

        def probe(lattice: Lattice, points: Array) -> _Mode | SurfaceTe | SurfaceTm:
            if not lattice.section.surface:
                return _Mode(lattice, model, points[:, 1], points[:, 2], like_modem=like_modem)
            points = points * [0, 1, 1]
            return SurfaceTe(lattice, points) if lattice.mode == "TE" else SurfaceTm(lattice, model, points)

        self._probes = [
            (lattice, probe(lattice, points), vectors)
            for lattice in lattices
            for points, vectors in [(stations.points, None), *(along if lattice.mode == "TE" else across)]
        ]
        """For each mode: the fields at the sites, and then at each piece of their dipoles, with its vectors."""
        self._names = [(at, name) for at, (_, each, _) in enumerate(self._probes) for name in each.rows]
        pick = scipy.sparse.eye_array(equations.size, format="csr")
        blocks = [
            rows @ pick[lattice.part] for lattice, each, _ in self._probes for rows in each.rows.values()
        ]
        self.sampling = scipy.sparse.vstack(blocks, format="csr", dtype=complex)

    def _check(self, stations: Stations, sky: float, like_modem: bool) -> None:
        """Electrodes may be a little above the grid, or as in ModEM at any height. The advice names those."""
        survey, grid = self._survey, profile_grid(self._model)
        (_, walls, depths), (_, y, z) = grid.nodes, stations.points.T
        height = np.inf if like_modem else grid.dz[0] / 2
        ceiling = np.where(stations.has_electrodes, depths[0] - height, min(sky, depths[0]))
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
        samples = {
            f"{at} {name}": (0, row * len(survey.receivers) + sites)
            for row, (at, name) in enumerate(self._names)
        }
        properties = {
            f"{at} {name}": indices[sites]
            for at, (_, probe, _) in enumerate(self._probes)
            for name, indices in probe.properties.items()
        }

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
        fields: Values = {}
        dipoles: Values = {}
        for at, (lattice, probe, vectors) in enumerate(self._probes):
            found = probe.fields(
                omega, sites, {name: values[f"{at} {name}"] for name in probe.rows | probe.properties}
            )
            if vectors is None:
                fields |= found
                continue
            name = "ex" if lattice.mode == "TE" else "ey"
            for axis, component in enumerate(("ex", "ey", "ez")):
                if component in found:
                    dipoles[name] = dipoles.get(name, 0) + found[component] * vectors[sites, axis]
        fields.pop("ez", None)
        fields |= dipoles
        if self._coils is not None and "by" in fields:
            by, bz = fields["by"], fields["bz"]
            fields["by"], fields["bz"] = (
                by * y + bz * z for _, y, z in self._coils[sites, 1:].transpose(1, 2, 0)
            )
        if distorted.any():
            for name in fields.keys() & {"ex", "ey"}:
                fields[name] = fields[name] * np.where(distorted, values[f"gain {name}"], 1.0)
        return Fields(omega, **fields)


def _pieces(sites: Array, points: Array, vectors: Array) -> list[tuple[Array, Array]]:
    """The first piece of every site's dipole, then the second, and so on; with no vector where it has no more."""
    counts = np.bincount(sites)
    starts = np.cumsum(counts) - counts
    chosen = [(starts + np.minimum(piece, counts - 1), piece < counts) for piece in range(counts.max())]
    return [(points[at], vectors[at] * used[:, None]) for at, used in chosen]
