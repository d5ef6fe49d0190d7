"""Small problems on the sphere, and solutions of them that owe nothing to the mesh."""

import numpy as np
from scipy.spatial.transform import Rotation

import modem_core
from modem_core.contracts import Datum, Model, Receiver, Survey
from modem_core.numerics import MU_0
from modem_global_sph import ExternalSource, GlobalField, SphericalGrid, layered_response
from modem_global_sph.examples import layered_earth
from modem_global_sph.frames import local_axes
from modem_global_sph.grid import RADIUS, midpoints
from modem_global_sph.harmonics import basis, legendre, terms
from modem_global_sph.mappings import with_shell
from modem_global_sph.sources import DAY

LATITUDES = np.array([-90, -71, -33, -8, 12, 27, 41, 52, 66, 79, 88, 90.0])
LONGITUDES = np.array([20, -150, 95, 200, 359, 47, 0, 310, 11, 130, 250, 0.0])
AXES = local_axes(np.radians(90 - LATITUDES), np.radians(LONGITUDES))


def load(model, survey, method=None, **tables):
    table = {"method": "global_sph", "data": survey, **(method or {})}
    return modem_core.load(model={"prior": model}, survey=[table], parallel={"workers": 1}, **tables)


def predict(model, survey, method=None, **tables):
    return modem_core.forward(load(model, survey, method, **tables))[0].values.view(complex)


def field_survey(sources, latitudes=LATITUDES, longitudes=LONGITUDES):
    places = enumerate(zip(latitudes, longitudes, strict=True))
    sites = [Receiver(f"S{number}", latitude=a, longitude=b) for number, (a, b) in places]
    return Survey.of(
        Datum(s, GlobalField(), site, c, 0, 1e-11) for s in sources for site in sites for c in "XYZ"
    )


def fields(model, sources, method=None, places=(LATITUDES, LONGITUDES), **tables):
    """B in nT as (sources, sites, north east down)."""
    return 1e9 * predict(model, field_survey(sources, *places), method, **tables).reshape(len(sources), -1, 3)


def gap(found, expected, base=0):
    """The largest error, relative to the largest departure of `expected` from `base`."""
    return abs(found - expected).max() / abs(expected - base).max()


def refined_grid(spacing):
    """Cells that shrink with `spacing` in all directions: at 5° about those of the default grid."""
    layers = (100, 1), (400, 2), (650, 3), (1000, 3), (1600, 3), (2871, 2)
    return SphericalGrid.regular(spacing, [(bottom, round(count * 20 / spacing)) for bottom, count in layers])


def tiny_model():
    """Rough in every cell, with oceans."""
    grid = SphericalGrid.regular(30, [(10, 2), (400, 2), (650, 2), (1500, 2)])
    random = np.random.default_rng(1)
    model = Model(
        grid, {"conductivity": layered_earth(grid).conductivity * random.lognormal(0, 0.5, grid.shape)}
    )
    return with_shell(model, 10 ** random.uniform(1, 4.3, grid.shape[:2]))


def oceans(grid):
    """A made-up map with sharp coasts: 10 S on land, and 2,000 to 20,000 S at sea."""
    degrees = np.array(terms(14))[:, 0]
    coefficients = (
        np.random.default_rng(1).standard_normal(len(degrees)) * (degrees > 0) / np.sqrt(degrees + 1)
    )
    depth = (basis(grid, 14) @ coefficients).reshape(grid.shape[:2])
    depth = depth / depth.std() + 0.5
    return np.where(depth > 0, np.clip(4e4 * depth, 2e3, 2e4), 10.0)


def layered_errors(spacing, period=DAY):
    """For four sources, the error of a layered Earth that is solved about quite another."""
    model = layered_earth(refined_grid(spacing))
    sources = [ExternalSource(period, n, m) for n, m in [(1, 0), (1, 1), (2, 1), (3, -2)]]
    found = fields(model, sources, {"background": [(400, 30), (2871, 3)]})
    return np.array([gap(mine, exact) for mine, exact in zip(found, fields(model, sources), strict=True)])


def upward(grid):
    phi, theta = grid.centres
    return -local_axes(theta, phi)[..., 2, :]


def turned_errors(spacing):
    """Turn a conductor at 40° north onto the pole, with its source and sites.

    Return the change in the fields relative to the whole field, and to the conductor's part of it.
    """
    grid = refined_grid(spacing)
    layered, tilt = layered_earth(grid), np.radians(50)
    rotation = Rotation.from_rotvec([0, -tilt, 0]).as_matrix()

    def earth(centre):
        bump = np.exp((upward(grid) @ centre - 1) / np.radians(20) ** 2)
        factor = 30 ** (bump[..., None] * grid.layers_between(100, 650))
        return Model(grid, {"conductivity": layered.conductivity * factor})

    dipole = [ExternalSource(DAY)]
    before = fields(earth(rotation.T @ [0, 0, 1]), dipole)[0]

    x, y, z = rotation @ -AXES[:, 2].T
    latitudes, longitudes = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    parts = [ExternalSource(DAY, 1, order) for order in (0, 1, -1)]
    turned = fields(earth([0, 0, 1]), parts, places=np.degrees([latitudes, longitudes]))
    turned = np.cos(tilt) * turned[0] - np.sin(tilt) * (turned[1] + turned[2]) / 2
    cartesian = np.einsum("sc,sck->sk", turned, local_axes(np.pi / 2 - latitudes, longitudes)) @ rotation
    after = np.einsum("sck,sk->sc", AXES, cartesian)
    return gap(after, before), gap(after, before, fields(layered, dipole)[0])


def eccentric_errors(spacing, period=4 * DAY):
    """A layered sphere 300 km off centre in a uniform field, whose induced field is a dipole at its centre.

    Return the error relative to the whole field, and to the effect of the shift.
    """

    def conductivity(radius):
        return 1 / (0.5 + np.exp((radius - 5100e3) / 110e3))

    shift = 300e3 * np.array([0.6, 0.48, 0.64])
    grid = SphericalGrid.regular(spacing, [(2200, round(240 / spacing)), (2871, round(20 / spacing))])
    places = upward(grid)[:, :, None] * (RADIUS - midpoints(grid.depths))[:, None]
    model = Model(grid, {"conductivity": conductivity(np.linalg.norm(places - shift, axis=-1))})

    depths = np.linspace(0, 2871e3, 2000)
    c = layered_response(depths, conductivity(RADIUS - midpoints(depths)), period)[0] / RADIUS
    moment = RADIUS**3 * (1 - 2 * c) / (2 + 2 * c)

    def exact(centre):
        r = -RADIUS * AXES[:, 2] - centre
        length = np.linalg.norm(r, axis=1, keepdims=True)
        field = moment * (3 * r * r[:, 2:] / length**5 - [0, 0, 1] / length**3) - [0, 0, 1]
        return np.einsum("sck,sk->sc", AXES, field)

    found = fields(model, [ExternalSource(period)])[0]
    return gap(found, exact(shift)), gap(found, exact(shift), exact(0))


def sheet_errors(spacing, period=DAY / 4, degree=12):
    """An ocean of 500 to 20,000 S over an insulator and a core, against Price's equation in harmonics.

    Return the error of Z relative to its largest value, and to the effect of the ocean's variation.
    """

    def conductance(up):
        return 500 * 40 ** (0.5 + up[..., 0] * up[..., 1] * 0.5 + 0.25 * up[..., 2])

    def harmonics(theta, phi):
        """Values and the two components of the gradient, as (3, terms, places)."""
        found = []
        for n, m in terms(degree)[1:]:
            (value, slope), angle = legendre(n, m, theta), abs(m) * phi - (m < 0) * np.pi / 2
            east = -abs(m) * value * np.sin(angle) / np.maximum(np.sin(theta), 1e-30)
            found.append([value * np.cos(angle), slope * np.cos(angle), east])
        return np.swapaxes(found, 0, 1)

    cosines, weights = np.polynomial.legendre.leggauss(40)
    theta, phi = np.repeat(np.arccos(cosines), 80), np.tile(np.arange(80) * np.pi / 40, 40)
    weights = np.repeat(weights, 80) * np.pi / 40
    _, south, east = harmonics(theta, phi)
    at_sites = harmonics(np.radians(90 - LATITUDES), np.radians(LONGITUDES))[0]

    # The sheet current is ∇ψ × r̂. B_r on the sheet is that of the source plus `own` ψ, each less its image.
    n = np.array(terms(degree)[1:])[:, 0]
    shielded = 1 - (1 - 600e3 / RADIUS) ** (2 * n + 1)
    own, source = MU_0 * n * (n + 1) / (2 * n + 1) / RADIUS * shielded, -shielded * (np.arange(len(n)) == 0)
    faraday = 2j * np.pi / period * RADIUS**2 * 4 * np.pi / (2 * n + 1)

    def exact(sheet):
        ohm = (south * weights / sheet) @ south.T + (east * weights / sheet) @ east.T
        stream = np.linalg.solve(ohm + np.diag(faraday * own), -faraday * source)
        return -(source + own * stream) @ at_sites

    grid = SphericalGrid.regular(spacing, [(0.01, 1), (600, round(40 / spacing))])
    model = with_shell(layered_earth(grid, [(np.inf, 1e-9)]), conductance(upward(grid)))
    found = fields(model, [ExternalSource(period)])[0, :, 2]
    expected = exact(conductance(-local_axes(theta, phi)[:, 2]))
    return gap(found, expected), gap(found, expected, exact(500 * 40**0.5))
