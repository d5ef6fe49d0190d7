"""The fields on the sphere against closed forms, another code, and solutions by other means."""

from dataclasses import replace

import global_cases as cases
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import modem_core
from modem_core.contracts import Datum, Receiver, Survey
from modem_core.numerics import MU_0
from modem_global_sph import (
    CResponse,
    DResponse,
    ExternalSource,
    GlobalField,
    SphericalGrid,
    layered_response,
)
from modem_global_sph.examples import c_survey, harmonic_earth, layered_earth
from modem_global_sph.frames import to_geomagnetic, turn
from modem_global_sph.grid import RADIUS
from modem_global_sph.harmonics import legendre
from modem_global_sph.sources import DAY


@pytest.mark.parametrize(("degree", "period"), [(1, DAY / 4), (1, 365 * DAY), (5, DAY), (120, 100 * DAY)])
def test_the_closed_form_solves_the_radial_equation(degree, period):
    depths, conductivity = 1e3 * np.array([0, 10, 100, 650, 1200]), np.array([1, 1e-8, 0.05, 2])

    def slopes(r, state, sigma):
        return [1 - state[0] ** 2 * (degree * (degree + 1) / r**2 + 2j * np.pi / period * MU_0 * sigma)]

    c = 0j
    for layer in 3, 2, 1, 0:
        span = RADIUS - depths[[layer + 1, layer]]
        c = solve_ivp(slopes, span, [c], args=(conductivity[layer],), rtol=1e-10, atol=1e-6).y[0, -1]
    assert layered_response(depths, conductivity, period, degree)[0] == pytest.approx(c, rel=1e-7)


def test_harmonics_are_schmidts_without_the_condon_shortley_sign():
    theta = np.linspace(0.1, 3, 5)
    np.testing.assert_allclose(legendre(1, 1, theta), [np.sin(theta), np.cos(theta)])
    np.testing.assert_allclose(legendre(2, -1, theta)[0], 3**0.5 * np.sin(theta) * np.cos(theta))
    np.testing.assert_allclose(legendre(2, 0, theta)[0], 1.5 * np.cos(theta) ** 2 - 0.5)


@pytest.mark.filterwarnings("error")  # SciPy deprecates what makes sparse matrices rather than arrays.
def test_an_insulating_mantle_lets_a_source_of_high_degree_through():
    model = layered_earth(cases.refined_grid(10), [(np.inf, 1e-8)])
    theta, phi = np.radians([[60.0], [25.0]])
    found = cases.fields(model, [ExternalSource(DAY, 12, -5)], places=([30], [25]))[0, 0]
    value, slope = legendre(12, 5, theta) * np.exp(-5j * phi)
    np.testing.assert_allclose(found, np.r_[slope, 5j * value / np.sin(theta), 12 * value], rtol=1e-5)


def test_a_layered_earth_about_another_converges_at_second_order():
    coarse, fine = cases.layered_errors(10), cases.layered_errors(5)
    assert np.all(coarse < 0.01)
    assert np.all(np.log2(coarse / fine) > 1.9)


def test_unequal_cells_are_as_good():
    grid = cases.refined_grid(10)
    longitudes = grid.longitudes + 15 * np.sin(np.radians(grid.longitudes))
    colatitudes = grid.colatitudes + 8 * np.sin(np.radians(2 * grid.colatitudes))
    model = layered_earth(replace(grid, longitudes=longitudes, colatitudes=colatitudes))
    sources = [ExternalSource(DAY, 2, 1)]
    found = cases.fields(model, sources, {"background": [(400, 30), (2871, 3)]})
    assert 1e-5 < cases.gap(found, cases.fields(model, sources)) < 0.005


@pytest.mark.parametrize("background", [None, [(100, 1e3), (400, 50), (650, 5), (4000, 1)]])
def test_modems_benchmark_is_matched(shared_data, background):
    folder = shared_data / "global" / "benchmark"
    files = {"sites": folder / "benchmark_dummy.coords", "periods": folder / "benchmark.per"}
    survey = {"method": "global_sph", "data": folder / "benchmark_dummy.cdat", "background": background}
    run = modem_core.load(
        model={"prior": folder / "benchmark_1D.prm", "format": {"base": folder / "benchmark_1D_pr.prm"}},
        grid={"name": "global_sphere", "file": folder / "d05x05.grd"},
        survey=[survey | {"format": files}],
        parallel={"workers": 1},
    )
    found, expected = (each.values.view(complex) for each in (*modem_core.forward(run), *run.surveys))
    assert len(found) == 4
    assert abs(found / expected - 1).max() < 0.003


def test_a_conductor_turned_onto_the_pole_gives_the_turned_fields():
    of_field, of_anomaly = cases.turned_errors(6)
    assert of_field < 0.005
    assert of_anomaly < 0.06


def test_eccentric_spheres():
    of_field, of_shift = cases.eccentric_errors(10)
    assert of_field < 0.002
    assert of_shift < 0.04


def test_an_uneven_ocean_obeys_prices_equation():
    coarse, fine = cases.sheet_errors(10), cases.sheet_errors(5)
    assert fine[1] < 0.012
    assert coarse[1] / fine[1] > 3.4


def test_the_geomagnetic_frame_is_the_usual_one():
    theta, phi, _ = turn(to_geomagnetic((80, -72)), np.radians([10, 180, 20]), np.radians([-72, 0, -72]))
    np.testing.assert_allclose(np.degrees(theta), [0, 170, 10], atol=1e-9)
    np.testing.assert_allclose(np.cos(phi[1:]), 1)


def test_geographic_sites_see_a_tilted_source():
    model = layered_earth(cases.refined_grid(15))
    options = {"pole": (70, 0), "site_coordinates": "geographic"}
    zonal, east, west = cases.fields(model, [ExternalSource(DAY, 1, order) for order in (0, 1, -1)])
    tilt = np.radians(20)
    expected = np.cos(tilt) * zonal + np.sin(tilt) * (east + west) / 2
    np.testing.assert_allclose(cases.fields(model, [ExternalSource(DAY)], options)[0], expected, atol=1e-6)


def test_a_geographic_model_is_driven_by_the_tilted_source():
    model = harmonic_earth(SphericalGrid.regular(15, [(400, 2), (650, 2), (1500, 4)]))
    options = {"pole": (70, 0), "site_coordinates": "geographic", "model_coordinates": "geographic"}
    zonal, east, west = cases.fields(model, [ExternalSource(DAY, 1, order) for order in (0, 1, -1)])
    tilt = np.radians(20)
    expected = np.cos(tilt) * zonal + np.sin(tilt) * (east + west) / 2
    # At the grid's poles the interpolation follows whichever meridian the rounding of the rotation picks.
    found = cases.fields(model, [ExternalSource(DAY)], options)[0]
    np.testing.assert_allclose(found[1:-1], expected[1:-1], atol=1e-5)
    np.testing.assert_allclose(found, expected, atol=0.01)


def test_c_of_a_layered_earth_is_the_same_everywhere():
    model = layered_earth(cases.refined_grid(20))
    sites = [Receiver(str(latitude), latitude=latitude, longitude=77) for latitude in (-60, 3, 45)]
    found = cases.predict(model, c_survey([DAY], sites), {"site_coordinates": "geographic"})
    exact = layered_response(model.grid.depths, model.conductivity[0, 0], DAY)[0]
    np.testing.assert_allclose(found, exact, rtol=1e-10)
    assert exact.real > 0 > exact.imag


def test_c_and_d_are_the_stated_ratios():
    site, kinds = Receiver("A", latitude=35, longitude=10), (CResponse(), DResponse(), GlobalField())
    survey = Survey.of(Datum(ExternalSource(DAY), kind, site, c) for kind in kinds for c in kind.components)
    model = cases.tiny_model()
    c, d, north, east, down = cases.predict(model, survey)
    h_r, h_theta, theta = -down, -north, np.radians(55)
    assert c == pytest.approx(-RADIUS / 2 * np.tan(theta) * h_r / h_theta)
    assert d == pytest.approx(RADIUS / 2 * np.sin(theta) * east / h_theta)
    assert abs(d) > 1e3
