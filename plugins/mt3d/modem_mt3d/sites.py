"""The fields at the sites: the sampling Λ, and the local formula from samples to `Fields`."""

from __future__ import annotations

import json
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Array, Model, Reading, Survey
from modem_core.grids import TensorGrid
from modem_core.numerics import MU_0
from modem_core.numerics.staggered import Mesh, SurfaceFields
from modem_mt.sensors import Sensors, Stations
from modem_mt3d.fields import Fields, Pair

_OWN = ("ex", "ey", "bx", "by", "bz")
_DIPOLES = ("first_dipole", "second_dipole")


class Sites:
    """The sites of a survey on a mesh that has `n_air` layers above the model's grid.

    Horizontal B has a kink where σ jumps, so it is not interpolated across the ground or the sea floor. It is
    carried down from the middle of the cell above by Ampère's law. `across` interpolates, as ModEM does.
    If the mesh has a surface, all fields are taken from one side of that.
    """

    def __init__(
        self,
        mesh: Mesh,
        n_air: int,
        model: Model,
        survey: Survey,
        sensors: Sequence[Sensors],
        *,
        across: bool,
    ) -> None:
        self._survey, self._mesh, self._n_air, self._model = survey, mesh, n_air, model
        self._remote = any(kind.needs_reference for kind in survey.data_types)
        assert isinstance(model.grid, TensorGrid)
        stations = Stations(model.grid, survey, sensors, bases=self._remote)
        self._points = points = stations.points
        self._check(stations.has_electrodes & (not across))  # ModEM takes any height.
        self._azimuths = {"e": stations.azimuths("electric"), "b": stations.azimuths("magnetic")}
        self._coils, dipoles = stations.coils(), stations.dipoles(model)

        self._sheets: list[tuple[Array, Array]] = []
        """Conducting stretches of the way down: for each station the cell of the model, and the length in m."""
        if mesh.surface:
            fields = SurfaceFields(mesh, points)
            rows = [fields.electric(0), fields.electric(1), *map(fields.curl, range(3))]
        else:
            curls = [mesh.curl(axis, points) for axis in (0, 1)] if across else self._carry_down()
            rows = [mesh.electric(0, points), mesh.electric(1, points), *curls, mesh.curl(2, points)]
        self._laid_out = dipoles is not None
        rows += [self._dipole(*each) for each in dipoles or ()]
        self.sampling = scipy.sparse.vstack(rows, format="csr")
        """Ex, Ey and the three components of curl E, each at all stations; then any dipoles that were laid out."""

    def _dipole(self, sites: Array, points: Array, vectors: Array) -> Any:
        mesh, total = self._mesh, 0
        electric = (
            SurfaceFields(mesh, points).electric if mesh.surface else partial(mesh.electric, points=points)
        )
        for axis in range(3):
            entries = vectors[:, axis], (sites, np.arange(len(sites)))
            total = total + scipy.sparse.csr_array(entries, (len(self._points), len(sites))) @ electric(axis)
        return total

    def _check(self, has_electrodes: Array) -> None:
        """Electrodes may be a little above the grid, as rounded heights leave them. The advice names those."""
        survey, (x, y, z) = self._survey, self._mesh.nodes
        top, depth = z[self._n_air], z[self._n_air + self._model.grid.shape[2]]
        for index, (north, east, down) in enumerate(self._points):
            site, is_base = index % len(survey.receivers), index >= len(survey.receivers)
            ceiling = top - self._mesh.dz[self._n_air] / 2 if has_electrodes[site] and not is_base else z[1]
            if not (x[0] <= north <= x[-1] and y[0] <= east <= y[-1] and ceiling <= down < depth):
                raise survey.receiver_fault(
                    site,
                    f"{'has a base station that ' * is_base}lies outside the grid: it is at x = {north:.0f}, "
                    f"y = {east:.0f}, z = {down:.1f} m, and the grid spans x {x[0]:.0f} to {x[-1]:.0f}, "
                    f"y {y[0]:.0f} to {y[-1]:.0f}, z {top:.1f} to {depth:.0f} m",
                )
        for entry in np.flatnonzero(
            np.take([kind.needs_reference for kind in survey.data_types], survey.data_type)
        ):
            if getattr(survey.receivers[survey.receiver[entry]], "reference", None) is None:
                raise survey.fault(int(entry), "this data type needs a base station")

    def _carry_down(self) -> list[Any]:
        """Rows for horizontal curl E at the stations, less the effect of currents on the way down."""
        mesh, points = self._mesh, self._points
        i, j, k = mesh.cells(points + np.array([0, 0, 1e-6]))
        above = np.c_[points[:, :2], mesh.centres[2][k - 1]]
        drop, rows = points[:, 2] - above[:, 2], []
        for axis, cell in enumerate((i, j)):
            step = np.outer(mesh.widths[axis][cell] / 2, np.eye(3)[axis])
            slope = mesh.curl(2, points + step) - mesh.curl(2, points - step)
            rows.append(
                mesh.curl(axis, above) + scipy.sparse.diags_array(drop / mesh.widths[axis][cell]) @ slope
            )

        for layer, length in (k - 1, mesh.dz[k - 1] / 2), (k, points[:, 2] - mesh.nodes[2][k]):
            length = np.where((layer >= self._n_air) & (length > 1e-6), length, 0)
            if length.any():
                cells = np.ravel_multi_index((i, j, layer - self._n_air), self._model.grid.shape, mode="clip")
                self._sheets.append((cells, length))
        return rows

    def reading(self, transmitter: int) -> Reading:
        """The reading of all sites that have data at one period."""
        survey, model, count = self._survey, self._model, len(self._points)
        sites = np.unique(survey.receiver[survey.transmitter == transmitter])
        stations = {"": sites} | ({"reference_": sites + len(survey.receivers)} if self._remote else {})
        samples: dict[str, tuple[Array | int, Array]] = {}
        properties = {}
        for prefix, at in stations.items():
            of_base = {"bx", "by", *("ex", "ey") * bool(self._sheets), *["bz"] * (self._coils is not None)}
            for row, name in enumerate(_OWN + _DIPOLES * self._laid_out):
                if not prefix or name in of_base:
                    samples |= {f"{prefix}{name}{source}": (source, row * count + at) for source in (0, 1)}
            for sheet, (cells, _) in enumerate(self._sheets):
                for name in {model.conductivity_along(0): 0, model.conductivity_along(1): 0}:
                    properties[f"{prefix}{name}{sheet}"] = model.part(name).start + cells[at]

        known = np.zeros(len(sites), bool)
        if "distortion" in model.properties:
            places = {name: place for place, name in enumerate(json.loads(model.notes["distortion_sites"]))}
            place = np.array([places.get(survey.receivers[site].name, -1) for site in sites])
            known, first = place >= 0, model.part("distortion").start + 4 * np.maximum(place, 0)
            properties |= {f"distortion{entry}": first + entry for entry in range(4)}
        fields = partial(self._fields, survey.transmitters[transmitter].omega, stations, known)
        return Reading(transmitter, sites, samples, properties, fields)

    def _fields(
        self, omega: float, stations: dict[str, Array], distorted: Array, values: dict[str, Any]
    ) -> Fields:
        if self._laid_out:
            ex, ey = (_pair(values, name) for name in _DIPOLES)
        else:
            ex, ey = self._along_sensors("e", stations[""], _pair(values, "ex"), _pair(values, "ey"))
        if distorted.any():
            a, b, c, d = (np.where(distorted, values[f"distortion{at}"], at in (0, 3)) for at in range(4))
            ex, ey = _mix(a, ex, b, ey), _mix(c, ex, d, ey)
        local, *remote = (self._b(omega, prefix, at, values) for prefix, at in stations.items())
        return Fields(omega, ex, ey, local[0], local[1], local[2], *(remote or [local])[0][:2])

    def _b(self, omega: float, prefix: str, at: Array, values: dict[str, Any]) -> list[Pair]:
        """Along the coils. A level base station has no third."""
        bx, by = _pair(values, f"{prefix}bx", 1j / omega), _pair(values, f"{prefix}by", 1j / omega)
        for sheet, (_, length) in enumerate(self._sheets):
            # ∂Bx/∂z = … + μ₀σ Ey and ∂By/∂z = … − μ₀σ Ex
            sx, sy = (values[f"{prefix}{self._model.conductivity_along(axis)}{sheet}"] for axis in (0, 1))
            bx = _mix(1, bx, MU_0 * length[at] * sy, _pair(values, f"{prefix}ey"))
            by = _mix(1, by, -MU_0 * length[at] * sx, _pair(values, f"{prefix}ex"))
        bz = [_pair(values, f"{prefix}bz", 1j / omega)] if f"{prefix}bz0" in values else []
        if self._coils is None:
            return [*self._along_sensors("b", at, bx, by), *bz]
        return [_mix(1, _mix(x, bx, y, by), z, bz[0]) for x, y, z in self._coils[at].transpose(1, 2, 0)]

    def _along_sensors(self, field: str, at: Array, x: Pair, y: Pair) -> tuple[Pair, Pair]:
        first, second = self._azimuths[field][at].T
        if not first.any() and np.all(second == np.pi / 2):
            return x, y
        return _mix(np.cos(first), x, np.sin(first), y), _mix(np.cos(second), x, np.sin(second), y)


def _pair(values: dict[str, Any], name: str, factor: complex | None = None) -> Pair:
    first, second = values[f"{name}0"], values[f"{name}1"]
    return (first, second) if factor is None else (first * factor, second * factor)


def _mix(a: Any, u: Pair, b: Any, v: Pair) -> Pair:
    return a * u[0] + b * v[0], a * u[1] + b * v[1]
