"""Global induction: the secondary electric field of external sources, about a layered Earth."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property, partial
from itertools import pairwise
from typing import Annotated, Any, Literal

import numpy as np
import scipy
from pydantic import Field, PositiveFloat, field_validator

from modem_core.contracts import Array, Coupling, InputPath, Method, Model, Reading, Survey, System
from modem_core.errors import InputError
from modem_core.maps import Chain, Select
from modem_core.numerics import MU_0
from modem_global_sph.formats.source import read_source
from modem_global_sph.frames import to_geomagnetic, turn
from modem_global_sph.functionals import CResponse, DResponse, SiteFields
from modem_global_sph.grid import SphericalGrid, midpoints, spherical
from modem_global_sph.harmonics import highest_degree
from modem_global_sph.mesh import Mesh
from modem_global_sph.sampling import magnetic_sampling
from modem_global_sph.solver import Structure
from modem_global_sph.sources import DAY, NANOTESLA, Coefficients, ExternalSource, Primary, harmonic_of

Frame = Literal["geomagnetic", "geographic"]

_COMPONENTS = ("north", "east", "down")


class GlobalInduction(Method):
    """Global induction in a 3-D spherical Earth, by sources in the magnetosphere and ionosphere."""

    name = "global_sph"
    transmitter_type = ExternalSource
    properties = ("conductivity",)
    default_solver = "global_modal"
    default_covariance = "global_spectral"
    default_model_format = "global_prm"
    default_data_format = "global_csv"

    model_coordinates: Frame = Field("geomagnetic", description="the coordinates of the grid")
    site_coordinates: Frame = Field(
        "geomagnetic", description="the coordinates of the sites, and the north of the components X and Y"
    )
    pole: tuple[Annotated[float, Field(ge=-90, le=90)], float] = Field(
        (80.7, -72.7), description="geographic latitude and longitude of the geomagnetic north pole (of 2020)"
    )
    source: InputPath | None = Field(
        None, description="ModEM source file: for each period, harmonics that replace the zonal dipole"
    )
    background: list[tuple[PositiveFloat, PositiveFloat]] | None = Field(
        None,
        min_length=1,
        description="the layered Earth of the primary field, as pairs of bottom in km and resistivity in Ωm; "
        "by default the mean of log conductivity in each layer of the prior",
    )

    @field_validator("background")
    @classmethod
    def _descends(cls, layers: Any) -> Any:
        if any(upper[0] >= lower[0] for upper, lower in pairwise(layers or [])):
            raise ValueError("the bottoms of the layers must get deeper")
        return layers

    def discretise(self, prior: Model, survey: Survey) -> Sequence[System]:
        grid = spherical(prior.grid, f"the method '{self.name}'")
        for name in prior.properties:
            if name.startswith(("conductivity_", "permittivity")):
                raise InputError(f"the method '{self.name}' is isotropic and quasi-static: it has no {name}")
        problem = _Problem(self, prior, survey)
        self._check_sites(survey, problem.colatitude)

        sources = self._sources(survey)
        for index, coefficients in enumerate(sources):
            if (degree := max(n for n, _ in coefficients)) >= grid.shape[1]:
                cause = f"the grid is too coarse for a source of degree {degree}"
                raise survey.fault(int(np.argmax(survey.transmitter == index)), cause)
        periods = [transmitter.period for transmitter in survey.transmitters]
        return [
            problem.system(period, {at: sources[at] for at, own in enumerate(periods) if own == period})
            for period in dict.fromkeys(periods)
        ]

    def advise(self, prior: Model, survey: Survey) -> list[str]:
        grid, advice = spherical(prior.grid, f"the method '{self.name}'"), []
        colatitude = turn(self.rotation(self.site_coordinates), *_places(survey))[0]
        near = np.unique(survey.receiver[_of_type(survey, CResponse) & _equatorial(survey, colatitude, 5.0)])
        if len(near):
            advice.append(
                f"{len(near)} sites, such as {survey.receivers[near[0]].name}, are within 5° of the "
                "geomagnetic equator, where tan θ magnifies every error in a C-response."
            )

        degree = max(n for coefficients in self._sources(survey) for n, _ in coefficients)
        if degree > 1 and 4 * degree > highest_degree(grid):
            advice.append(f"A source of degree {degree} needs cells of {45 / degree:.2g}° or less.")

        period = min(transmitter.period for transmitter in survey.transmitters)
        typical = np.exp(grid.layer_means(np.log(prior.conductivity)))
        skin_depths = np.diff(grid.depths) * np.sqrt(np.pi / period * MU_0 * typical)
        coarse = (skin_depths > 0.7) & (np.cumsum(skin_depths) - skin_depths < 1.5)
        if coarse.any():
            layer = int(np.argmax(coarse))
            advice.append(
                f"The layer at {grid.depths[layer] / 1e3:g} km is {skin_depths[layer]:.1f} skin depths "
                f"thick at {period:g} s; split it."
            )
        return advice

    def rotation(self, frame: Frame) -> Array:
        """From the Cartesian axes of a frame to geomagnetic ones."""
        return to_geomagnetic(self.pole) if frame == "geographic" else np.eye(3)

    def layered_background(self, prior: Model, grid: SphericalGrid) -> Array:
        """The conductivity in which the primary field holds, for each layer of the grid."""
        if self.background is None:
            mean = np.exp(grid.layer_means(np.log(prior.conductivity)))
            # Exactly the prior where that is uniform, so that those layers carry no secondary current.
            return np.clip(mean, prior.conductivity.min(axis=(0, 1)), prior.conductivity.max(axis=(0, 1)))
        bottoms, resistivity = np.transpose(self.background)
        return 1 / resistivity[np.searchsorted(1e3 * bottoms[:-1], midpoints(grid.depths))]

    def _sources(self, survey: Survey) -> list[Coefficients]:
        """The coefficients of each transmitter."""
        stated, sources = read_source(self.source) if self.source else {}, []
        for index, transmitter in enumerate(survey.transmitters):
            n, m = harmonic_of(transmitter)
            if n < 1 or abs(m) > n:
                cause = f"there is no source of degree {n} and order {m}"
                raise survey.fault(int(np.argmax(survey.transmitter == index)), cause)
            coefficients: Coefficients = {(n, m): NANOTESLA}
            if stated and (n, m) == (1, 0):
                nearest = min(stated, key=lambda period: abs(period - transmitter.period))
                if abs(nearest / transmitter.period - 1) > 0.01:
                    raise InputError(
                        f"no source has the period {transmitter.period / DAY:g} days", self.source
                    )
                coefficients = stated[nearest]
            sources.append(coefficients)
        return sources

    def _check_sites(self, survey: Survey, colatitude: Array) -> None:
        for index, site in enumerate(survey.receivers):
            if not (abs(site.latitude) <= 90 and np.isfinite(site.longitude)):
                raise survey.receiver_fault(
                    index, f"has latitude {site.latitude} and longitude {site.longitude}"
                )
        c, d = _of_type(survey, CResponse), _of_type(survey, DResponse)
        polar = np.sin(colatitude)[survey.receiver] < 1e-4
        equatorial = _equatorial(survey, colatitude, 0.01)
        for bad, where in (
            (c & equatorial, "on the geomagnetic equator"),
            ((c | d) & polar, "at a geomagnetic pole"),
        ):
            if bad.any():
                cause = f"this response is not defined {where}"
                raise survey.fault(int(np.argmax(bad)), cause)


def _places(survey: Survey) -> tuple[Array, Array]:
    latitude, longitude = np.transpose([(site.latitude, site.longitude) for site in survey.receivers])
    return np.radians(90 - latitude), np.radians(longitude)


def _of_type(survey: Survey, kind: type) -> Array:
    return np.array([isinstance(each, kind) for each in survey.data_types])[survey.data_type]


def _equatorial(survey: Survey, colatitude: Array, degrees: float) -> Array:
    return abs(np.degrees(colatitude) - 90)[survey.receiver] < degrees


class _Problem:
    """What the systems of all periods share."""

    def __init__(self, method: GlobalInduction, prior: Model, survey: Survey) -> None:
        grid = spherical(prior.grid, method.name)
        self.mesh = Mesh(grid)
        self.background = method.layered_background(prior, grid)
        self.conductance = Chain(Select(prior.part("conductivity")), self.mesh.conductance)
        layered = np.broadcast_to(self.background, grid.shape).ravel()
        self.background_conductance = self.mesh.conductance.linearise(layered).value

        self.colatitude, self.longitude, axes = turn(
            method.rotation(method.site_coordinates), *_places(survey)
        )
        self.declination = np.arctan2(axes[:, 0, 1], axes[:, 0, 0])
        self.grid_rotation = method.rotation(method.model_coordinates)
        theta, phi, to_grid = turn(self.grid_rotation.T, self.colatitude, self.longitude)
        blocks = [scipy.sparse.coo_array(block.T) for block in to_grid]
        to_geomagnetic_axes = scipy.sparse.block_diag(blocks, "csr")
        self.sampling = scipy.sparse.csr_array(to_geomagnetic_axes @ magnetic_sampling(self.mesh, theta, phi))

    @cached_property
    def centres(self) -> tuple[Array, Array]:
        """The geomagnetic colatitude and longitude of each cell of a layer."""
        phi, theta = self.mesh.grid.centres
        theta, phi, _ = turn(self.grid_rotation, theta, phi)
        return theta.ravel(), phi.ravel()

    def system(self, period: float, sources: dict[int, Coefficients]) -> System:
        """The system of one period, given its sources by their place among the transmitters."""
        mesh, omega = self.mesh, 2 * np.pi / period
        primaries = [Primary(mesh, self.background, period, each) for each in sources.values()]
        factors = cache(lambda index: primaries[index].electric(*self.centres))

        def electric(chosen: slice) -> Array:
            indices = range(len(primaries))[chosen]
            fields = np.zeros((len(indices), *mesh.shape), complex)
            for field, index in zip(fields, indices, strict=True):
                field[: mesh.surface.n_edges, mesh.n_air :] = np.dot(*factors(index))
            return fields.reshape(len(fields), -1)

        sites = np.arange(len(self.colatitude))
        readings = [
            Reading(
                transmitter,
                sites,
                {name: (index, 3 * sites + at) for at, name in enumerate(_COMPONENTS)},
                fields=partial(self._total, primaries[index].magnetic(self.colatitude, self.longitude)),
            )
            for index, transmitter in enumerate(sources)
        ]
        factor = 1j * omega * MU_0
        return System(
            label=f"period {period:g} s",
            stiffness=mesh.stiffness,
            couplings=[Coupling(self.conductance, factor, 1.0, electric, self.background_conductance)],
            n_sources=len(primaries),
            sources=None,
            sampling=self.sampling / (1j * omega),
            readings=readings,
            structure=Structure(mesh, factor),
        )

    def _total(self, primary: Array, secondary: dict[str, Any]) -> SiteFields:
        north, east, down = (secondary[name] + primary[:, at] for at, name in enumerate(_COMPONENTS))
        return SiteFields(north, east, down, self.colatitude, self.declination)
