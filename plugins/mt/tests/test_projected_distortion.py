"""Distortion that is fitted inside the misfit, against the joint problem that it stands for."""

import numpy as np
import pytest
import scipy

import modem_core
from modem_core import testing
from modem_core.contracts import Datum, Model, Site, Survey, Transmitter
from modem_core.engine import projection
from modem_core.engine.projection import Projected
from modem_core.grids import TensorGrid
from modem_core.registry import installed

PROJECTED = {"name": "distortion", "projected": True}


def load(prior, data, method="mt3d", **tables):
    tables = {"solver": "direct" if method == "mt3d" else None, "parallel": {"workers": 1}} | tables
    return modem_core.load(model={"prior": prior}, survey=[{"method": method, "data": data}], **tables)


def prior_precision(count):
    """Of two sites' parameters: independent, but for the mean of the four gains."""
    gains = np.ones(4) if count == 4 else np.tile([1, 0, 0, 1], 2)
    return np.eye(count) + 25 * np.outer(gains, gains)


def synthetic(method, grid, sites, periods, names, matrices):
    """A conductor's data, distorted by a matrix at each site, with errors of 3 %."""
    prior, kinds = Model(grid, {"conductivity": np.full(grid.shape, 0.01)}), installed().data_types(method)
    _, y, z = np.meshgrid(*grid.centres, indexing="ij")
    template = Survey.of(
        Datum(Transmitter(period), kinds[name], site, component)
        for name in names
        for site in sites
        for period in periods
        for component in kinds[name].components
    )
    run = load(prior, template, method, mapping="distortion")
    sigma = np.where((y > 0) & (y < 2e3) & (z > 400) & (z < 1500), 0.1, 0.01)
    (exact,) = modem_core.forward(run, run.prior.with_properties(conductivity=sigma, distortion=matrices))
    return prior, exact.with_values(exact.values, 0.03 * 2236 * np.sqrt(100 / exact.along("period")))


@pytest.fixture(scope="module")
def tiny():
    grid = TensorGrid.centred([4e3, 2e3, 4e3], [4e3, 2e3, 2e3, 4e3], [300, 600, 1200])
    matrices = np.array([[[1.4, 0.2], [-0.1, 0.8]], [[0.6, -0.2], [0.3, 1.1]]])
    return synthetic(
        "mt3d", grid, [Site("a", 0, -900), Site("b", 300, 800)], (0.3, 3), ["Full_Impedance"], matrices
    )


@pytest.mark.parametrize("name", ["distortion", "static-shift"])
def test_the_projected_problem_has_the_derivatives_of_its_misfit(tiny, name, monkeypatch):
    monkeypatch.setattr(
        projection, "_SETTLED", 1e-15
    )  # Differences of gradients need more than a search does.
    run = load(*tiny, mapping={"name": name, "projected": True}, misfit={"norm": "huber"})
    testing.check_mapping(run.mappings[0], run.prior, run.surveys)
    with run.objective() as whole:
        problem = Projected(whole, run.parametrisation.parameters, run.parametrisation.nuisance)
        random = np.random.default_rng(0)
        x, v = (problem.without_u(each) for each in random.normal(size=(2, whole.n_parameters)))
        before, after = ((point := problem.at(x + step * v), point.gradient()) for step in (-0.02, 0.02))
        point = problem.at(x)
        assert (after[0].misfit - before[0].misfit) / 0.08 == pytest.approx(point.gradient() @ v, rel=2e-3)
        change = (after[1] - before[1]) / 0.04
        assert np.linalg.norm(point.hessian(v) - change) < 0.03 * np.linalg.norm(change)

        # J is the joint problem's with u eliminated.
        jacobian, unit = point.push(np.eye(len(x))).T, np.eye(len(x))
        joint, u = point.whole.push(unit).T, problem.slot
        normal = joint.T @ joint
        schur = normal - normal[:, u] @ np.linalg.solve(
            normal[u, u] + prior_precision(u.stop - u.start), normal[u]
        )
        schur[u], schur[:, u] = 0, 0
        assert jacobian.T @ jacobian == pytest.approx(schur, abs=1e-7)
        w = random.normal(size=problem.n_data)
        assert point.pull(w) == pytest.approx(w @ jacobian, abs=1e-8)
        assert point.jacobian(form="dense").T @ w == pytest.approx(w @ jacobian, abs=1e-8)
        assert point.jacobian(form="stored") @ v == pytest.approx(jacobian @ v, abs=1e-8)


def test_error_bars_are_those_of_the_joint_problem_whatever_the_trade_off(tiny, tmp_path):
    search = {"name": "gauss-newton", "trade_off": 0.05, "trade_off_divisor": 1, "max_iterations": 4}
    run = load(*tiny, mapping=PROJECTED, search=search, output={"folder": tmp_path, "observers": []})
    x = modem_core.invert(run).state.x
    found = modem_core.uncertainty(run).arrays
    with run.objective() as problem:
        point, unit = problem.at(x), np.eye(len(x))
        jacobian, to_model = point.push(unit).T, np.array([point.mapping.push(each) for each in unit]).T
    precision = scipy.linalg.block_diag(0.05 * np.eye(36), prior_precision(8))
    covariance = np.linalg.inv(jacobian.T @ jacobian + precision)
    deviations = np.sqrt(np.diag(to_model @ covariance @ to_model.T))
    assert found["standard_deviation"].ravel() == pytest.approx(
        (deviations / point.mapping.value)[:36], rel=1e-3
    )
    assert found["standard_deviation_distortion"].ravel() == pytest.approx(deviations[36:], rel=1e-3)


@pytest.mark.parametrize("search", ["lbfgs", "gauss-newton", "hybrid", "truncated-newton"])
def test_shifted_data_take_no_more_iterations_than_clean_ones(search, tmp_path):
    outer = 500 * 1.8 ** np.arange(1, 8)
    grid = TensorGrid.centred([1.0], np.r_[outer[::-1], [500] * 14, outer], 50 * 1.3 ** np.arange(18))
    sites = [Site(f"s{y}", y=y) for y in range(-2750, 3000, 500)]
    gains = np.exp(np.random.default_rng(0).normal(0, 0.3, (len(sites), 2)))
    gains /= np.exp(np.log(gains).mean(axis=0))
    results = []
    for each, mapping in (np.ones_like(gains), None), (gains, PROJECTED):
        data = synthetic(
            "mt2d",
            grid,
            sites,
            (0.01, 0.1, 1, 10),
            ["TE_Impedance", "TM_Impedance"],
            each[:, :, None] * np.eye(2),
        )
        run = load(
            *data, "mt2d", mapping=mapping, search=search, output={"folder": tmp_path, "observers": []}
        )
        results.append(modem_core.invert(run, overwrite=True))
    clean, shifted = results
    assert shifted.state.rms <= 1.05 and shifted.state.iteration <= clean.state.iteration + 2
    found = np.einsum("nii->ni", shifted.model.properties["distortion"])
    assert np.std(np.log(found / gains)) < 0.1
    if search == "lbfgs":
        testing.check_resume(run)
