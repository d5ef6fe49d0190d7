"""mt3d against analytic solutions and symmetries."""

from dataclasses import replace

import numpy as np
import pytest
from mt3d_cases import ROUGH_SITES, layered, make_run, predict, rough_earth, template, tensor

import modem_core
from modem_core.contracts import Model, Site, Survey
from modem_core.engine import jobs
from modem_core.grids import TensorGrid
from modem_core.numerics import MU_0
from modem_core.numerics.layered import layered_impedance

SITE = Site("A", 130.0, -270.0)


def misses(z, exact):
    """Relative error in apparent resistivity, and error in phase in degrees."""
    return abs(abs(z / exact) ** 2 - 1), abs(np.angle(z / exact, deg=True))


def test_layered_impedance_has_the_half_space_and_thin_sheet_limits():
    z = layered_impedance(np.array([0.01, 0.01]), np.array([500.0]), 10.0)
    assert MU_0 * abs(z) ** 2 * 10 / (2 * np.pi) == pytest.approx(100)
    assert np.angle(z, deg=True) == pytest.approx(45)
    assert layered_impedance(np.array([1.0, 1e-12]), np.array([10.0]), 10.0) == pytest.approx(
        1 / (10 * MU_0), 1e-3
    )


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
def test_layered_earth_matches_the_analytic_response(solver):
    dz = 10 * 1.15 ** np.arange(62)
    sigma = np.select([np.arange(62) < 18, np.arange(62) < 32], [0.01, 0.3], 0.002)
    periods = (0.01, 1.0, 100.0)
    found = predict(layered(dz, sigma), template([SITE], periods), solver=solver)
    exact = np.array([layered_impedance(sigma, dz, period) for period in periods])
    for z in found["A", "ZXY"], -found["A", "ZYX"]:
        resistivity, phase = misses(z, exact)
        assert resistivity.max() < 0.01
        assert phase.max() < 0.5
    assert abs(found["A", "ZXX"] / exact).max() < 1e-4
    assert abs(found["A", "TX"]).max() < 1e-4


def test_error_falls_at_second_order():
    errors = []
    for parts in (2, 4, 8):
        dz = np.repeat(np.r_[200, 200, 300, 300, 500, 500, 700, 1000, 1400, 2000, 3000, 4000] / parts, parts)
        sigma = np.repeat([0.02] * 4 + [0.005] * 2 + [0.2] * 6, parts)
        z = predict(layered(dz, sigma), template([SITE], (0.3,)))["A", "ZXY"][0]
        errors.append(abs(z / layered_impedance(sigma, dz, 0.3) - 1))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([2, 2], abs=0.15)


def test_the_floor_is_open():
    """The grid ends at a fifth of a skin depth."""
    dz = 100 * 1.15 ** np.arange(20)
    model, survey, exact = layered(dz, 0.01), template([SITE], (100.0,)), layered_impedance([0.01], [], 100.0)
    resistivity, phase = misses(predict(model, survey)["A", "ZXY"][0], exact)
    assert resistivity < 0.01
    assert phase < 0.5
    assert "perfect conductor" in " ".join(make_run(model, survey, conventions="modem").advice())


@pytest.mark.parametrize("depth", [400.0, 430.0])
def test_sea_floor_and_buried_sites_see_only_what_is_below(depth):
    dz = np.r_[np.full(4, 100.0), 100 * 1.15 ** np.arange(30)]
    model = layered(dz, np.r_[np.full(4, 3.3), np.full(30, 0.05)])
    z = predict(model, template([replace(SITE, z=depth)], (10.0,)))["A", "ZXY"][0]
    resistivity, phase = misses(z, layered_impedance([0.05], [], 10.0))
    assert resistivity < 0.01
    assert phase < 0.5


def test_each_component_of_b_is_carried_down_by_its_own_current():
    """A site under the sea, in anisotropic rock, has Zxy of σx alone, and Zyx of σy alone."""
    dz = np.r_[np.full(4, 100.0), 60 * 1.15 ** np.arange(26)]
    model = layered(dz, np.r_[np.full(4, 3.3), np.full(26, 0.05)])
    model = model.with_properties(conductivity_y=np.where(model.conductivity < 1, 0.4, 3.3))
    found = predict(model, template([replace(SITE, z=430.0)], (10.0,)))
    for z, sigma in (found["A", "ZXY"], 0.05), (-found["A", "ZYX"], 0.4):
        assert z == pytest.approx(layered_impedance([sigma], [], 10.0), rel=5e-3)


def test_air_cells_in_the_model_change_nothing():
    dz = 50 * 1.3 ** np.arange(20)
    flat = predict(layered(dz, 0.01), template([SITE]))
    covered = predict(
        layered(np.r_[70, 30, dz], np.r_[1e-17, 1e-17, [0.01] * 20], top=-100), template([SITE])
    )
    assert covered["A", "ZXY"] == pytest.approx(flat["A", "ZXY"], 1e-6)


def coast(turned=False):
    along, across = [4e3, 2e3, 1e3, 3e3], np.r_[3e4, 1e4, 3e3, [1e3] * 6, 3e3, 1e4, 3e4]
    grid = TensorGrid.centred(*((across, along) if turned else (along, across)), 100 * 1.7 ** np.arange(10))
    sigma = np.full((4, 12, 10), 0.002)
    sigma[:, 6:, :3] = 3.3
    return Model(grid, {"conductivity": sigma.swapaxes(0, 1) if turned else sigma})


def test_a_coast_that_crosses_the_walls_stays_two_dimensional():
    """The grid is a fraction of a skin depth long, so only right wall values leave no trace along the coast."""
    survey = template([Site("middle", 0.0, -1500.0), Site("rim", 3000.0, -1500.0)], (10.0,))
    found = predict(coast(), survey)
    middle, rim = tensor(found, "middle"), tensor(found, "rim")
    assert rim == pytest.approx(middle, abs=1e-3 * abs(middle[0, 1]))
    assert abs(found["rim", "TX"][0]) < 1e-3 < 0.3 < abs(found["rim", "TY"][0])
    columns = tensor(predict(coast(), survey, conventions="modem"), "rim")
    assert abs(columns[1, 0] / middle[1, 0] - 1) > 0.1

    turned = tensor(predict(coast(turned=True), template([Site("middle", -1500.0, 0.0)], (10.0,))), "middle")
    assert -turned[::-1, ::-1] == pytest.approx(middle, abs=1e-6 * abs(middle[0, 1]))


def test_real_arrows_point_away_from_the_sea():
    """Bz = Tx Bx + Ty By with z down is Wiese's convention. The current in a sea to the east lifts Bz on land."""
    east = predict(coast(), template([Site("land", 0.0, -1500.0)], (10.0,)))
    north = predict(coast(turned=True), template([Site("land", -1500.0, 0.0)], (10.0,)))
    assert east["land", "TY"][0].real < -0.3 and north["land", "TX"] == pytest.approx(
        east["land", "TY"], 1e-4
    )


@pytest.mark.parametrize("turned", [False, True])
def test_horizontal_b_in_the_air_is_carried_down_free_of_curl(turned):
    """Exact for a B that is linear in space, whose ∂Bx/∂z is ∂Bz/∂x."""
    model, site = coast(turned), Site("A", *((-1300.0, 300.0) if turned else (300.0, -1300.0)))
    (system,) = make_run(model, template([site])).datasets[0].method.discretise(model, template([site]))
    mesh, field = system.structure.mesh, np.zeros(system.size)
    # Edge integrals of an E whose curl is (z, 0, x), or turned (0, z, y).
    x, y, z = np.meshgrid(*mesh.edge_coordinates(1 - turned), indexing="ij", sparse=True)
    along = (z**2 - y**2) / 2 * mesh.dx[:, None, None] if turned else (x**2 - z**2) / 2 * mesh.dy[:, None]
    mesh.split(field)[1 - turned][:] = along
    assert (system.sampling @ field)[2 + turned] == pytest.approx(site.z, abs=1e-6)


def test_each_polarisation_drives_its_own_component():
    run = make_run(layered(50 * 1.5 ** np.arange(12), 0.01), template([SITE]))
    with run.simulation() as simulation:
        (samples,) = simulation.sweep(jobs.forward, (run.prior.vector, 1.0, False))
    (ex_of_x, ey_of_x), (ex_of_y, ey_of_y) = abs(samples[:, :2])
    assert max(ey_of_x, ex_of_y) < 1e-9 * min(ex_of_x, ey_of_y)


def test_rotated_sensors_give_the_rotated_tensor():
    plain = ROUGH_SITES[0]
    turned = replace(plain, name="turned", magnetic_azimuths=(30.0, 120.0), electric_azimuths=(30.0, 120.0))
    found = predict(rough_earth(), template([plain, turned]))
    cos, sin = np.cos(np.pi / 6), np.sin(np.pi / 6)
    rotation = np.array([[cos, sin], [-sin, cos]])
    assert tensor(found, "turned") == pytest.approx(rotation @ tensor(found, "hill") @ rotation.T)
    tipper = {name: np.r_[found[name, "TX"], found[name, "TY"]] for name in ("hill", "turned")}
    assert tipper["turned"] == pytest.approx(rotation @ tipper["hill"])


def test_derived_data_types_agree_with_the_impedance():
    types = ("Full_Impedance", "Off_Diagonal_Rho_Phase", "Phase_Tensor")
    found = predict(rough_earth(), template(ROUGH_SITES[1:2], (2.0,), types))
    z = tensor(found, "plain")
    assert tensor(found, "plain", "PT") == pytest.approx(np.linalg.solve(z.real, z.imag))
    assert 10 ** found["plain", "RHOYX"] == pytest.approx(MU_0 * abs(z[1, 0]) ** 2 / np.pi)
    assert found["plain", "PHSYX"] == pytest.approx(np.angle(z[1, 0]))
    main = predict(rough_earth(), template(ROUGH_SITES[1:2], (2.0,), ["Off_Diagonal_Impedance"]))
    assert [main["plain", "ZXY"][0], main["plain", "ZYX"][0]] == pytest.approx([z[0, 1], z[1, 0]])


def test_remote_tipper_is_the_tipper_times_the_interstation_tensor():
    far = ROUGH_SITES[2]
    sites = [far, replace(far, name="own", reference=replace(far, reference=None))]
    local = predict(rough_earth(), template(sites, types=["Full_Vertical_Components"]))
    remote = predict(
        rough_earth(), template(sites, types=["Remote_Vertical_Components", "Full_Interstation_TF"])
    )
    assert tensor(remote, "own", "M") == pytest.approx(np.zeros((2, 2)), abs=1e-12)
    assert abs(tensor(remote, "seabed", "M")).max() > 0.1
    for name in ("own", "seabed"):
        expected = np.r_[local[name, "TX"], local[name, "TY"]] @ (np.eye(2) + tensor(remote, name, "M"))
        assert np.r_[remote[name, "TX"], remote[name, "TY"]] == pytest.approx(expected)


def test_missing_rows_leave_the_others_as_they_are():
    full = modem_core.forward(make_run(rough_earth(), template(ROUGH_SITES, (1.0, 5.0))))[0]
    data = list(full.data())
    some = Survey.of(data[index] for index in np.random.default_rng(0).permutation(len(data))[:17])
    assert modem_core.forward(make_run(rough_earth(), some))[0].values == pytest.approx(some.values, 1e-6)


@pytest.mark.parametrize("place", [{"x": 9e3}, {"y": -9e3}, {"z": 1e5}, {"z": -200.0}])
def test_a_site_outside_the_grid_is_named(place):
    with pytest.raises(modem_core.InputError, match="site A lies outside the grid"):
        predict(rough_earth(), template([replace(SITE, **place)]))


def test_an_airborne_tipper_fades_with_height():
    sites = [Site(f"{height}", 0.0, -500.0, -height) for height in (0.0, 300.0, 3000.0)]
    found = predict(coast(), template(sites, (10.0,), ["Full_Vertical_Components"]))
    ground, low, high = (abs(found[site.name, "TY"][0]) for site in sites)
    assert ground > low > high > 0


def test_a_solve_that_does_not_converge_names_the_period():
    with pytest.raises(modem_core.SolveError, match=r"period 7 s"):
        predict(coast(), template([SITE], (7.0,)), solver={"name": "multigrid", "max_iterations": 1})
