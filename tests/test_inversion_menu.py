"""Whole inversions, on the cases of the benchmarks and on each method."""

from importlib import import_module
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import modem_core
from modem_core.contracts import Datum, Model, Site, Survey, Transmitter
from modem_core.grids import TensorGrid
from modem_core.registry import installed

LINEARISED = ["gauss-newton", "dcg", "occam", "hybrid"]
SERIAL = {"parallel": {"workers": 1}}


@pytest.fixture(scope="module")
def benchmark():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parent.parent / "benchmarks")
        return import_module("searches"), import_module("regularisation")


@pytest.fixture(scope="module")
def profile(benchmark):
    return benchmark[0].mt2d()


def test_hybrid_finds_occams_model_with_a_third_of_the_sensitivities(profile):
    """Egbert 2006, section 5."""

    def invert(**search):
        run = modem_core.load(**profile[0], search=search, **SERIAL)
        with run.objective() as problem:
            at, counts = problem.at, {"forward": 0}

            def counted(x, slack=1.0):
                before, point = problem.simulation.solves, at(x, slack)
                counts["forward"] += problem.simulation.solves - before
                return point

            problem.at = counted
            states = [run.search.start(problem, np.zeros(problem.n_parameters))]
            while not run.search.verdict(states[-1]):
                states.append(run.search.step(problem, states[-1]))
            return states, run.root.smooth(states[-1].x), problem.simulation.solves - counts["forward"]

    states, occam, occam_solves = invert(name="occam", jacobian="stored")
    others, hybrid, hybrid_solves = invert(name="hybrid", steps=5)
    assert max(states[-1].rms, others[-1].rms) <= 1.05
    assert np.corrcoef(occam, hybrid)[0, 1] > 0.97
    # Besides one gradient at the start, an iteration takes 100 solves against 300.
    assert hybrid_solves <= 10 + 100 * (len(others) - 1) and occam_solves >= 300 * (len(states) - 1)
    assert hybrid_solves < 0.5 * occam_solves

    norms = [state.x @ state.x for state in states if state.rms <= 1.05]
    assert np.all(np.diff(norms) <= 0) and norms[-1] < 0.99 * norms[0]


def test_distortion_and_outliers_are_seen_through(benchmark, profile):
    tools, (tables, true) = benchmark[1], profile
    spoilt, matrices = tools.spoil(tables, true, "static-shift")
    plain = tools.recover({**spoilt, "search": {"max_iterations": 25}}, true)[1]
    model, robust = tools.recover({**spoilt, "mapping": "static-shift", "misfit": {"norm": "huber"}}, true)
    assert robust.rms <= 1.05 < 4 < plain.rms
    assert robust.error < 0.7 * plain.error  # Left to go on, the plain inversion only gets worse.
    assert np.corrcoef(model.properties["distortion"][:, 0, 0], matrices[:, 0, 0])[0, 1] > 0.7


def test_focusing_sharpens_blocks(benchmark, profile):
    smooth, focused = (
        benchmark[1].recover({**profile[0], "covariance": "recursive", "mapping": mapping}, profile[1])[1]
        for mapping in (None, "focusing")
    )
    assert focused.rms <= 1.05
    assert focused.error < 0.96 * smooth.error


def test_a_basin_floor_is_recovered_and_written(benchmark, tmp_path):
    searches, kind = benchmark[0], installed().data_types("mt2d")["TM_Impedance"]
    grid = TensorGrid.centred(
        [1.0], searches.padded(500, 16, 2, 5), np.r_[[50.0] * 20, 100 * 2.0 ** np.arange(9)]
    )
    _, y, z = np.meshgrid(*grid.centres, indexing="ij")
    floor = 300 + 400 * np.exp(-((y / 2000) ** 2))
    true = Model(grid, {"conductivity": np.where(z < floor, 0.1, 0.003)})
    data = Survey.of(
        Datum(Transmitter(period), kind, Site(f"S{at}", y=at), kind.components[0])
        for period, at in product((0.02, 0.1, 0.5), range(-3750, 4000, 500))
    )
    tables, _ = searches.synthetic(
        true, 0.01, {"method": "mt2d", "data": data}, lambda d, _: abs(d.value), 0.03
    )
    mapping = {"name": "interfaces", "resistivities": [10, 1 / 0.003], "depths": [400]}
    output = {"folder": tmp_path, "observers": []}
    modem_core.invert(modem_core.load(**tables, mapping=mapping, search="occam", output=output, **SERIAL))
    found = np.loadtxt(tmp_path / "interfaces.csv", delimiter=",", skiprows=1)[:, 2]
    assert abs(found - floor[0, :, 0])[5:-5].max() < 70  # The cells are 50 m thick, and the relief is 400 m.


@pytest.fixture(scope="module", params=["mt3d", "csem", "global_sph"])
def small_case(request, benchmark):
    method = request.param
    if method == "global_sph":
        from modem_global_sph.examples import c_survey
        from modem_global_sph.grid import SphericalGrid

        grid = SphericalGrid.regular(30, [(200, 1), (1400, 6)])
        data = c_survey(
            [1e5, 1e6], [Site(f"S{a} {b}", latitude=a, longitude=b) for a in (35, -45) for b in (0, 170)]
        )
        sigma = np.broadcast_to(np.geomspace(0.03, 1, 7), grid.shape)
    else:
        widths = [2e3, 1e3, 1e3, 1e3, 2e3]
        grid = TensorGrid.centred(widths, widths, [200, 500, 1200, 3000])
        sigma = np.full(grid.shape, 0.1)
        sigma[1:3, 2:4, :2] = 0.4
        places = list(product((-800.0, 700.0), repeat=2))
        if method == "mt3d":
            kind = installed().data_types(method)["Off_Diagonal_Impedance"]
            sources, receivers = [Transmitter(0.5), Transmitter(5)], [Site(str(at), *at) for at in places]
        else:
            from modem_csem import Sensor, Source

            kind = installed().data_types(method)["Ex_Field"]
            sources = [Source(2.0, f"T{y}", "electric", -1400, y, 100) for y in (-700, 800)]
            receivers = [Sensor(str(at), *at, 100) for at in places]
        data = Survey.of(Datum(a, kind, b, c) for a, b, c in product(sources, receivers, kind.components))
    survey = {"method": method, "data": data, "solver": None if method == "global_sph" else "direct"}
    survey |= {"formulation": "total"} if method == "csem" else {}
    return benchmark[0].synthetic(
        Model(grid, {"conductivity": sigma}), 0.1, survey, lambda d, _: abs(d.value), 0.03
    )[0]


@pytest.mark.parametrize("name", LINEARISED)
def test_each_search_fits_each_method(benchmark, small_case, name):
    options = {"phase_two": False} if name in ("occam", "hybrid") else {}
    state, _ = benchmark[0].measure(modem_core.load(**small_case, search={"name": name, **options}, **SERIAL))
    assert state.iteration > 0
    assert state.rms <= 1.05


def test_gauss_newton_fits_block2(benchmark, shared_data):
    folder = shared_data / "mt2d" / "block2"
    survey = [{"method": "mt2d", "data": folder / "observed.dat"}]
    run = modem_core.load(
        model={"prior": folder / "prior.rho"}, survey=survey, search="gauss-newton", **SERIAL
    )
    assert benchmark[0].measure(run)[0].rms <= 1.05
