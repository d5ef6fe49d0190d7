"""mt2d against analytic solutions, a published benchmark, ModEM and mt3d."""

from dataclasses import replace

import numpy as np
import pytest
from mt2d_cases import (
    ALL,
    ROUGH_SITES,
    apparent_resistivity,
    buried_block,
    coast,
    commemi_errors,
    differences_from_mt3d,
    make_run,
    padded,
    predict,
    profile,
    rough_earth,
    template,
)

import modem_core
from modem_core.contracts import Model
from modem_core.errors import InputError
from modem_core.grids import TensorGrid
from modem_core.numerics import MU_0
from modem_core.numerics.layered import layered_impedance


def layered_error(split, conventions="accurate", top=100.0, depth=0):
    dz = np.repeat(np.array([100, 100, 200, 400, 400, 800, 1000]) / split, split)
    model = profile([1e3] * 3, dz, lambda y, z: np.where(z < 400, top, np.where(z < 1200, 10.0, 300.0)))
    te, tm = predict(model, [(120.0, depth)], [1.0], conventions=conventions).ravel()
    exact = layered_impedance(1 / np.array([top, 10, 300]), np.array([400.0 - depth, 800]), 1.0)
    return max(abs(te / exact - 1), abs(-tm / exact - 1))


@pytest.mark.parametrize(
    "case", [{}, {"conventions": "modem"}, {"top": 0.3, "depth": 400}, {"top": 1e10, "depth": 400}]
)
def test_layered_earth_converges_at_second_order_on_land_under_sea_and_under_air(case):
    # The grid ends a third of a skin depth into the half-space, so this tests the open floor too.
    coarse, fine = layered_error(2, **case), layered_error(4, **case)
    assert fine < 2e-3
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.25)


def test_a_site_within_a_layer():
    assert layered_error(4, depth=130) < 2e-3


def test_commemi_2d_1():
    assert commemi_errors().max() < 0.05


def test_tm_across_a_contact_keeps_the_current_and_not_the_field():
    model = profile(padded(5, 4, 22), 2 * 1.4 ** np.arange(24), lambda y, z: np.where(y < 0, 10.0, 100.0))
    west, east = predict(model, [-0.01, 0.01], [1.0], ["TM_Impedance"]).ravel()
    assert east / west == pytest.approx(10, rel=1e-3)


def test_a_hill_lowers_tm_on_its_top_and_leaves_te_nearly_alone():
    def hill(y, z):
        return np.where(z < np.clip(abs(y) - 300, 0, 400), 1e10, 100.0)

    model = profile(padded(50, 40, 14), np.r_[np.full(12, 50.0), 50 * 1.4 ** np.arange(1, 16)], hill)
    te, tm = apparent_resistivity(predict(model, [(0, 0), (9000, 400)], [10.0])[:, 0], 10.0)
    assert te == pytest.approx(100, rel=0.04)
    assert tm[0] < 30 and tm[1] == pytest.approx(100, rel=0.02)


@pytest.mark.parametrize("earth", [buried_block, coast])
def test_mt3d_agrees_on_a_2d_structure(earth):
    pytest.importorskip("modem_mt3d")
    assert differences_from_mt3d(earth).max() < 0.01


def test_padding_is_added_where_the_grid_has_too_little():
    dz = 25 * 1.3 ** np.arange(25)
    narrow, wide = (profile(padded(250, 24, outer), dz, coast) for outer in (1, 16))
    places = [-2600, (1700, 25 + 32.5 + 42.25)]
    assert predict(narrow, places, [10.0], ALL) == pytest.approx(predict(wide, places, [10.0], ALL), rel=0.02)


def test_resistivity_and_phase_of_a_half_space():
    model = profile([1e3] * 2, 50 * 1.2 ** np.arange(25), lambda y, z: 100.0)
    values = modem_core.forward(make_run(model, template([0], [1.0], ["Rho_Phs_TE", "Rho_Phs_TM"])))[0].values
    assert values == pytest.approx([100, np.pi / 4] * 2, rel=5e-3)


def test_each_mode_feels_its_own_conductivity():
    model = profile([1e3] * 2, 20 * 1.2 ** np.arange(30), lambda y, z: 100.0)
    model = model.with_properties(
        conductivity_y=model.conductivity * 4, conductivity_z=model.conductivity / 9
    )
    assert apparent_resistivity(predict(model, [0], [1.0]).ravel(), 1.0) == pytest.approx([100, 25], rel=5e-3)


def test_distortion_scales_each_mode_by_its_own_gain():
    model = rough_earth()
    plain = predict(model, ROUGH_SITES[:2], [1.0], ALL)
    model = replace(
        model.with_properties(distortion=[[[2, 0.3], [0.1, 0.5]]]), notes={"distortion_sites": '["S1"]'}
    )
    gains = predict(model, ROUGH_SITES[:2], [1.0], ALL) / plain
    assert gains[:, 0] == pytest.approx(np.array([[1, 2], [1, 0.5], [1, 1]]))


@pytest.mark.parametrize("conventions", ["accurate", "modem"])
@pytest.mark.parametrize("cells", [np.s_[:, :], np.s_[:-1, :-1], np.s_[:2, :2]])
def test_the_band_solver_equals_sparse_lu(conventions, cells):
    whole = rough_earth()
    grid = TensorGrid(np.ones(1), whole.grid.dy[cells[0]], whole.grid.dz[cells[1]], whole.grid.origin)
    model = Model(grid, {"conductivity": whole.conductivity[:, *cells]})
    results = []
    for solver in ("banded", "direct"):
        run = make_run(model, template(ROUGH_SITES[:2], [0.01, 100.0], ALL), conventions, solver=solver)
        with modem_core.jacobian(run) as jacobian:
            results.append(np.r_[modem_core.forward(run)[0].values, jacobian.T @ np.ones(jacobian.shape[0])])
    assert results[0] == pytest.approx(results[1], rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("name", ["block2", "block3"])
@pytest.mark.parametrize(("conventions", "tolerance"), [("modem", 1e-5), ("accurate", 1e-2)])
def test_modems_responses(shared_data, name, conventions, tolerance):
    folder = shared_data / "mt2d" / name
    run = make_run(folder / "true.rho", folder / "true.modem.dat", conventions)
    ours, theirs = (survey.values.view(complex) for survey in (*modem_core.forward(run), *run.surveys))
    assert abs(ours / theirs - 1).max() < tolerance


def test_an_airborne_tipper_fades_with_height_and_is_odd_across_a_block():
    model = profile(padded(250, 24, 10), 50 * 1.3 ** np.arange(18), buried_block)
    left, right, aloft = predict(model, [-1500, 1500, (1500, -800)], [1.0], ["Tzy_Impedance"]).ravel()
    assert left == pytest.approx(-right, rel=1e-6)
    assert 0.3 * abs(right) < abs(aloft) < 0.9 * abs(right)


@pytest.mark.parametrize("place", [(4600, 0), (0, -50), (0, 4000)])
def test_a_site_outside_the_grid_is_refused(place):
    with pytest.raises(InputError, match="site S0 lies outside the grid"):
        predict(rough_earth(), [place], [1.0])


def test_a_3d_model_is_refused():
    grid = TensorGrid.centred(np.ones(2), np.ones(2), np.ones(2))
    with pytest.raises(InputError, match="one cell along x"):
        predict(Model(grid, {"conductivity": np.ones(grid.shape)}), [0], [1.0])


def test_a_shallow_grid_is_warned_of():
    model = profile(padded(500, 10, 12), 100 * 1.3 ** np.arange(12), lambda y, z: 100.0)
    skin_depths = model.grid.dz.sum() / np.sqrt(100 * 1000 / (np.pi * MU_0))
    assert make_run(model, template([0], [0.1])).advice() == []
    assert (
        f"only {skin_depths:.2f} skin depths at 1000 s" in make_run(model, template([0], [1e3])).advice()[-1]
    )
