"""Ready runs on the sphere, with synthetic data."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

import modem_core
from modem_core.contracts import Array, Datum, Example, Model, Receiver, Survey
from modem_core.files import write_text
from modem_global_sph.formats.model import ParameterFile
from modem_global_sph.formats.table import Table
from modem_global_sph.functionals import CResponse
from modem_global_sph.grid import LAYERS, SphericalGrid
from modem_global_sph.harmonics import legendre
from modem_global_sph.layered import layered_response
from modem_global_sph.method import GlobalInduction
from modem_global_sph.sources import DAY, ExternalSource

MANTLE = ((100.0, 1e-4), (400.0, 0.01), (650.0, 0.1), (np.inf, 2.0))
"""Egbert & Kelbert's (2012) layered Earth: bottoms in km, and S/m."""

_RUN = """\
# {title}
[model]
prior = "prior.rho"

[[survey]]
method = "global_sph"
data = "observed.dat"
background = {background}  # km and Ωm: where the primary field holds

[mapping]
name = "global_harmonics"
{mapping}

[covariance]
name = "global_spectral"
{covariance}

[search]
target_rms = {target}
"""


class HarmonicExample(Example):
    """Egbert & Kelbert's (2012) global test: a degree 6, order 4 anomaly at 400-650 km, from 120 sites."""

    name = "global-harmonic"

    def write(self, folder: Path) -> None:
        places = [
            (latitude, longitude) for latitude in range(56, -57, -16) for longitude in range(0, 360, 24)
        ]
        sites = [Receiver(f"S{n:03}", latitude=a, longitude=b) for n, (a, b) in enumerate(places, start=1)]
        fine = SphericalGrid.regular(3.0, [(bottom, count + count // 2) for bottom, count in LAYERS])
        survey = {"method": "global_sph", "data": c_survey(DAY * np.array([0.25, 1, 4, 16]), sites)}
        run = modem_core.load(model={"prior": harmonic_earth(fine)}, survey=[survey], parallel={"workers": 1})

        grid = SphericalGrid.regular(5.0)
        settings = _RUN.format(
            title="The global test of Egbert & Kelbert (2012): data from a 3° grid, inverted at 5°.",
            mapping="degree = 9\nlayers = [{ top = 400, bottom = 650 }]",
            background=[[100, 10000], [400, 100], [650, 10], [2871, 0.5]],
            covariance="decay = 0",
            target=1.05,
        )
        _write(folder, settings, layered_earth(grid), harmonic_earth(grid), modem_core.forward(run)[0])


class LayeredExample(Example):
    """A 1-D inversion of one observatory's C-responses for the conductivity of the mantle. Takes seconds."""

    name = "global-layered"

    def write(self, folder: Path) -> None:
        grid = sounding_grid()
        truth, periods = layered_earth(grid), DAY * 2.0 ** np.arange(-2, 8)
        exact = [layered_response(grid.depths, truth.conductivity[0, 0], period)[0] for period in periods]
        survey = c_survey(periods, [Receiver("OBS", latitude=40.0)]).with_values(np.array(exact).view(float))
        settings = _RUN.format(
            title="A layered mantle from C-responses at periods of 6 hours to 128 days.",
            mapping="degree = 0",
            background=[[2871, 5]],
            covariance="correlation_length = 400",
            target=1.0,
        )
        _write(folder, settings, layered_earth(grid, [(np.inf, 0.2)]), truth, survey)


def sounding_grid() -> SphericalGrid:
    """A grid for a layered Earth and a zonal source, which needs next to no cells in longitude."""
    return replace(SphericalGrid.regular(5.0), longitudes=np.linspace(0, 360, 5))


def layered_earth(grid: SphericalGrid, layers: Sequence[tuple[float, float]] = MANTLE) -> Model:
    """Return a model from pairs of bottom in km and conductivity in S/m."""
    conductivity = np.empty(grid.shape)
    for bottom, value in reversed(layers):
        conductivity[..., grid.layers_between(0, bottom)] = value
    return Model(grid, {"conductivity": conductivity})


def harmonic_earth(grid: SphericalGrid, decades: float = 1.0) -> Model:
    """`MANTLE` with its third layer varying as P₆⁴ cos 4φ, by up to so many decades either way."""
    phi, theta = grid.centres
    peak = abs(legendre(6, 4, np.linspace(0, np.pi, 721))[0]).max()
    pattern = legendre(6, 4, theta)[0] * np.cos(4 * phi) / peak
    conductivity = layered_earth(grid).conductivity.copy()
    conductivity[..., grid.layers_between(400, 650)] *= 10 ** (decades * pattern[..., None])
    return Model(grid, {"conductivity": conductivity})


def c_survey(periods: Array, sites: Sequence[Receiver]) -> Survey:
    """A survey of C-responses whose values are yet to be filled in."""
    kind = CResponse()
    return Survey.of(Datum(ExternalSource(float(t)), kind, site, "C") for t in periods for site in sites)


def _write(folder: Path, settings: str, prior: Model, truth: Model, exact: Survey) -> None:
    """Write a run whose data have errors of 3 %."""
    errors = 0.03 * np.repeat(abs(exact.values.view(complex)), 2)
    noisy = exact.values + errors * np.random.default_rng(2012).standard_normal(len(errors))
    Table().write(folder / "observed.dat", GlobalInduction(), exact.with_values(noisy, errors))
    ParameterFile().write(folder / "prior.rho", prior)
    ParameterFile().write(folder / "true.rho", truth)
    write_text(folder / "run.toml", settings)
