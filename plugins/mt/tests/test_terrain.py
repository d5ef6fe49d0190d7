"""mt2d and mt3d on hills and on the sea floor, against finite elements that follow the ground."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from finite_elements import responses

import modem_core
from modem_core.contracts import Datum, Model, Operator, Site, Solver, Survey, Transmitter
from modem_core.errors import InputError
from modem_core.grids import Surface, TensorGrid, with_surface, without_surface
from modem_core.numerics.layered import layered_impedance
from modem_core.registry import installed
from modem_core.testing import check_derivatives

TYPES = {
    "mt2d": ["TE_Impedance", "TM_Impedance", "Tzy_Impedance"],
    "mt3d": ["Off_Diagonal_Impedance", "Full_Vertical_Components"],
}
methods = pytest.mark.parametrize("method", TYPES)


def growing(first, growth, reach):
    return first * growth ** np.arange(1, np.log(reach / first * (growth - 1) + 1) / np.log(growth) + 1)


def section(method, width, reach, dz, top, surface=None, conductivity=0.01, growth=1.4):
    """Equal cells to ± `reach`, and padding. For mt3d the section goes on along x."""
    side = growing(width, growth, 12 * reach)
    dy = np.r_[side[::-1], np.full(round(2 * reach / width), width), side]
    grid = TensorGrid.centred([1.0] if method == "mt2d" else [dy.sum()] * 2, dy, dz, top)
    model = Model(grid, {"conductivity": np.broadcast_to(conductivity, grid.shape)})
    return with_surface(model, surface) if surface else model


def load(method, model, places, period, types=None, tables=(), **options):
    kinds = [installed().data_types(method)[name] for name in types or TYPES[method]]
    sites = [each if isinstance(each, Site) else Site(f"s{n}", 0.0, *each) for n, each in enumerate(places)]
    survey = Survey.of(
        Datum(Transmitter(period), kind, site, component, 0, 1e3 if kind.unit != "[]" else 0.1)
        for kind in kinds
        for component in kind.components
        for site in sites
    )
    table = {"method": method, "data": survey, **options}
    return modem_core.load(model={"prior": model}, survey=[table], parallel={"workers": 1}, **dict(tables))


def predict(method, model, places, period, **options):
    """Zxy, Zyx and Bz/By."""
    found = modem_core.forward(load(method, model, places, period, **options))[0].values.view(complex)
    zxy, zyx, *_, tipper = found.reshape(-1, len(places))
    return zxy, zyx, -tipper if method == "mt2d" else tipper


def misses(found, exact):
    return abs(found / exact - 1)


def profile(ground, reach, sea=()):
    y = np.linspace(-reach, reach, 1201)
    return Surface([0], y, ground(y), sea)


def ridge(y):
    return -400 * np.exp(-((y / 600) ** 2))


ON_RIDGE = np.linspace(-1010, 930, 24)


@cache
def over_ridge():
    return [
        each[0] for each in responses(ridge, (-2e3, 2e3), ON_RIDGE, [0.05], rock=0.01, step=40, reach=3e4)
    ]


def ridge_model(method, width):
    growth = 1 + width / 500
    dz = np.r_[np.full(round(1000 / width), 0.4 * width), growing(0.4 * width, growth, 4e3)]
    return section(method, width, 1500, dz, -400, profile(ridge, 2e3), growth=1 + width / 250)


@methods
def test_a_ridge_of_30_degrees_converges_at_better_than_first_order(method):
    places, medians = np.c_[ON_RIDGE, ridge(ON_RIDGE)], []
    for width in (200, 50):
        found = predict(method, ridge_model(method, width), places, 0.05)
        errors = [misses(*pair) for pair in zip(found[:2], over_ridge()[:2], strict=True)]
        assert np.max(errors) < 0.035 and abs(found[2] - over_ridge()[2]).max() < 0.02
        medians.append(np.median(errors, axis=1))
    assert np.all(medians[1] < 0.0025) and np.all(medians[0] / medians[1] > 4.4)


def test_a_site_one_cell_from_a_sharp_foot_is_right_wherever_the_walls_lie():
    def bank(y):
        return np.interp(y, [-800, -100, 100, 800], [0, -350, -350, 0])

    at = np.r_[-700, -680, -660, 660, 680, 700]
    exact = responses(bank, (-2e3, 2e3), at, [0.05], rock=0.01, step=20, reach=3e4)[1][0]
    dz = np.r_[np.full(12, 35.0), growing(35, 1.25, 4e3)]
    for shift in (20, 40):
        surface = Surface([0], np.r_[-800, -100, 100, 800] + shift, [0, -350, -350, 0])
        found = predict(
            "mt3d", section("mt3d", 100, 1500, dz, -350, surface), np.c_[at + shift, bank(at)], 0.05
        )[1]
        assert misses(found**2, exact**2).max() < 0.08


@methods
def test_a_staircase_is_far_out_until_a_surface_is_inferred_from_it(method):
    grid = without_surface(ridge_model(method, 100)).grid
    ground = grid.centres[2] > ridge(grid.centres[1])[:, None]
    stairs = Model(grid, {"conductivity": np.broadcast_to(np.where(ground, 0.01, 1e-10), grid.shape)})
    places = np.c_[
        ON_RIDGE, grid.nodes[2][ground.argmax(axis=1)][grid.cells(np.outer(ON_RIDGE, [0, 1, 0]))[1]]
    ]
    before, after = (
        np.median(misses(predict(method, model, places, 0.05)[1], over_ridge()[1]))
        for model in (stairs, with_surface(stairs))
    )
    assert after < 0.035 and before > 3 * after


@methods
def test_the_conventions_of_modem_take_cells_whole(method):
    model, places = ridge_model(method, 250), [(300, -200)]
    cut, whole = (
        predict(method, each, places, 0.05, conventions="modem") for each in (model, without_surface(model))
    )
    assert np.array_equal(cut, whole)


def shelf(y):
    return 1000 + 500 * np.tanh(y / 4e3)


ON_SHELF = np.linspace(-5100, 4300, 12)


@cache
def over_shelf():
    found = responses(shelf, (-16e3, 16e3), ON_SHELF, [30.0], rock=0.1, sea=3.3, step=400, reach=3e5)
    return [each[0] for each in found]


def shelf_model(method):
    dz = np.r_[np.full(30, 50.0), growing(50, 1.2, 4e4)]
    return section(method, 400, 8e3, dz, 0, profile(shelf, 16e3, [0, 3.3]), 0.1)


@methods
def test_a_sloping_sea_floor(method):
    zxy, zyx, tipper = predict(method, shelf_model(method), np.c_[ON_SHELF, shelf(ON_SHELF)], 30.0)
    assert misses(zxy, over_shelf()[0]).max() < 0.015 and misses(zyx, over_shelf()[1]).max() < 0.01
    assert abs(tipper - over_shelf()[2]).max() < 0.015


def test_tm_on_a_sea_floor_of_steps_is_taken_from_the_water():
    grid = without_surface(shelf_model("mt2d")).grid
    ground = grid.centres[2] > shelf(grid.centres[1])[:, None]
    places = np.c_[
        ON_SHELF, grid.nodes[2][ground.argmax(axis=1)][grid.cells(np.outer(ON_SHELF, [0, 1, 0]))[1]]
    ]
    zyx = predict("mt2d", Model(grid, {"conductivity": np.where(ground, 0.1, 3.3)[None]}), places, 30.0)[1]
    assert misses(zyx, over_shelf()[1]).max() < 0.07


def test_a_low_step_does_not_speak_for_a_wide_cell_in_tm():
    model = section("mt2d", 1000, 3e3, growing(10, 1.2, 3e4), 0)
    sigma = model.conductivity.copy()
    sigma[0, model.grid.centres[1] > 0, 0] = 1e-10
    zyx = predict("mt2d", model.with_properties(conductivity=sigma), [(-500, 0), (500, 12)], 1.0)[1]
    assert misses(-zyx, layered_impedance([0.01], [], 1.0)).max() < 0.015


def incline(method, slope=0.1):
    """The ground falls by two skin depths across each cell."""
    surface = Surface([0], [-6e3, 6e3], np.array([-6e3, 6e3]) * slope + 7)
    return section(method, 2000, 6e3, np.r_[np.full(66, 20.0), growing(20, 1.3, 500)], -620, surface)


@methods
def test_sensors_along_a_slope_see_a_half_space_however_wide_the_cells(method):
    period, model = 4e-4, incline(method)
    places = [(y, 0.1 * y + 7) for y in (-700, 150, 1000)]
    exact, dip = layered_impedance([0.01], [], period), np.degrees(np.arctan(0.1))
    along = predict(
        method, model, places, period, sensors=[{"electric_tilt": "slope", "magnetic_tilt": "slope"}]
    )
    assert (
        misses(along[0], exact).max() < 0.02 > misses(-along[1], exact).max() and abs(along[2]).max() < 0.003
    )
    level = predict(method, model, places, period)
    assert level[2] == pytest.approx(0.1, abs=0.003)
    assert along[1] / level[1] == pytest.approx(np.hypot(1, 0.1), rel=1e-6)
    tables = [{"length": 80, "magnetic_tilt": (0, dip)}, {"sites": ["s[12]"], "length": (50, 10)}]
    assert np.array(predict(method, model, places, period, sensors=tables)) == pytest.approx(
        np.array(along), rel=3e-3, abs=1e-6
    )


def test_upright_dipoles_on_the_sea_floor_agree_in_2d_and_3d():
    """They feel the current that crosses the floor, which each method finds in its own way."""
    places, sensors = np.c_[ON_SHELF, shelf(ON_SHELF)][3:9], [{"electric_tilt": (0, 89.9)}]
    flat, deep = (predict(each, shelf_model(each), places, 30.0, sensors=sensors)[1] for each in TYPES)
    assert flat == pytest.approx(deep, rel=0.15)


@methods
def test_a_long_dipole_reads_the_mean_field_along_it(method):
    model, at = ridge_model(method, 100), np.linspace(-900, 500, 141)
    short = predict(method, model, np.c_[at, ridge(at)], 0.05)[1]
    # Bx is uniform over a 2-D hill, and E runs along the ground.
    mean = np.trapezoid(short * (1 + np.gradient(ridge(at), at) ** 2), at) / np.hypot(
        1400, ridge(500) - ridge(-900)
    )
    bent = [(0, -900), (0, 0), (700, 0), (700, 200), (0, 200), (0, 500)]
    tables = [{"sites": ["s0"], "length": (10, 1400)}, {"sites": ["s1"], "y_path": bent}]
    assert predict(method, model, [(-200, ridge(-200))] * 2, 0.05, sensors=tables)[1] == pytest.approx(
        mean, rel=0.01
    )


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"sites": ["t*"]}, r"the site 't\*', which is not in the data"),
        ({"length": 1e7}, "site s0 has a dipole that leaves the grid"),
        ({"electric_tilt": "slope"}, "needs a model with a surface"),
        ({"magnetic_tilt": (5, 0)}, "site s0 has a sensor that mixes TE and TM"),
        ({"x_path": [(0, 0), (0, 0)]}, "different places"),
    ],
)
def test_impossible_sensors_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        predict("mt2d", section("mt2d", 500, 1e3, [100] * 5, 0), [(0, 0)], 1.0, sensors=[table])


@methods
def test_without_a_surface_a_long_dipole_lies_level_and_must_stay_in_the_ground(method):
    model, sensors = section(method, 500, 1e3, growing(50, 1.3, 2e4), 0), [{"length": 1500}]
    short, long = (predict(method, model, [(100, 0)], 1.0, sensors=each) for each in ([], sensors))
    assert np.array(long[:2]) == pytest.approx(np.array(short[:2]), rel=1e-4)
    valley = np.where(
        (model.grid.centres[1][:, None] > 500) & (model.grid.centres[2] < 60), 1e-10, model.conductivity
    )
    with pytest.raises(InputError, match="site s0 has a dipole in the air"):
        predict(method, model.with_properties(conductivity=valley), [(100, 0)], 1.0, sensors=sensors)


def rough_coast(method):
    grid = TensorGrid.centred(
        [1.0] if method == "mt2d" else [900, 500, 700],
        [900, 500, 400, 600, 800],
        [90, 110, 100, 120, 400, 900],
        -200,
    )
    random = np.random.default_rng(0)
    surface = Surface([-900, 900], [-1200, -300, 1200], [[-170, -60, 190], [-110, -20, 150]], [0, 3.3])
    names = ("conductivity", "conductivity_y", "conductivity_z")
    return with_surface(Model(grid, {name: random.lognormal(-4, 0.7, grid.shape) for name in names}), surface)


@methods
@pytest.mark.parametrize("grid", [None, {"name": "refined", "split": [1, 2, 1]}])
def test_derivatives_with_cut_cells(method, grid):
    model = rough_coast(method)
    base = Site("base", 0.0, -900.0, -100.0)
    sites = [
        Site(f"s{n}", 0.0, y, float(model.grid.surface.depth(0, y)), reference=base)
        for n, y in enumerate([-650, 560])
    ]
    sites.append(replace(sites[0], name="deep", z=500.0))
    sensors = [
        {"magnetic_tilt": (0, 4)},
        {"sites": ["s0"], "length": 200},
        {"sites": ["s1"], "electric_tilt": "slope"},
    ]
    types = TYPES[method] + ["Remote_Vertical_Components"] * (method == "mt3d")
    check_derivatives(
        load(method, model, sites, 0.3, types, {"solver": "direct"}, sensors=sensors * (not grid), grid=grid)
    )


@pytest.mark.parametrize("sea", [(), (0, 3.3)])
def test_slivers_do_not_slow_the_multigrid(sea):
    widths, random = np.r_[800, 400, 200, np.full(8, 100.0), 200, 400, 800], np.random.default_rng(2)
    grid = TensorGrid.centred(widths, widths, np.r_[np.full(10, 40.0), growing(40, 1.5, 3e3)], -200)
    # Many points lie a hair off the middle of a layer, or off a wall.
    depths = 20 * random.integers(-7, 8, (9, 9)) + random.choice([-0.01, 0.01, 7], (9, 9))
    surface = Surface(grid.nodes[0][3:-3], grid.nodes[1][3:-3], depths, sea)
    cut = with_surface(Model(grid, {"conductivity": np.full(grid.shape, 0.01)}), surface)
    in_rock = grid.centres[2] > cut.grid.ground[1::2, 1::2, None]
    stairs = Model(grid, {"conductivity": np.where(in_rock, 0.01, surface.cover(grid.nodes[2]))})
    iterations = []
    for model in cut, stairs:
        (dataset,) = load("mt3d", model, [(0, 300)], 1.0).datasets
        (system,) = dataset.method.discretise(model, dataset.survey)
        operator = Operator(
            system, [each.coefficient.linearise(model.vector).value for each in system.couplings]
        )
        inverse = installed().find(Solver, "multigrid")().prepare(operator)
        iterations.append(
            inverse.solve(system.sources(slice(None)), transpose=False, guess=None, slack=1).iterations
        )
    assert iterations[0] <= 1.5 * iterations[1]
