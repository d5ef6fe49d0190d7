import json
import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toy import toy_run

import modem_core
from modem_core import InputError
from modem_core.contracts import Datum, Model, Site, Survey, Transmitter
from modem_core.grids import TensorGrid
from modem_core.mappings.coarse import Coarse
from modem_core.mappings.interfaces import Interfaces
from modem_core.mappings.region import Region
from modem_core.mappings.scales import Bounds
from modem_core.registry import installed
from modem_core.testing import check_derivatives
from modem_mt.distortion import Distortion

BOUNDS = {"name": "bounds", "min_resistivity": 2, "max_resistivity": 500}
INTERFACES = {"name": "interfaces", "resistivities": [100, 5, 300], "depths": [400, 1500]}
MAPPINGS = {
    "linear": ["linear"],
    "bounds": [BOUNDS],
    "lower": [{"name": "bounds", "min_resistivity": 20}],
    "upper": [{"name": "bounds", "max_resistivity": 200}],
    "region": [{"name": "region", "y": (-1500, 1500), "depth": (0, 2000)}],
    "coarse": [{"name": "coarse", "cells": (1, 3, 2)}],
    "l1": ["focusing"],
    "support": [{"name": "focusing", "norm": "support", "threshold": 1}],
    "interfaces": [INTERFACES],
    "distortion": ["distortion"],
    "static-shift": ["static-shift"],
    "all": [
        "coarse",
        BOUNDS,
        "static-shift",
        {"name": "region", "sea": 1},
        {"name": "focusing", "threshold": 1},
    ],
    "coarse interfaces": [INTERFACES, "coarse", "static-shift", {"name": "region", "sea": 1}],
}


def coast():
    """A profile with a hill in the air, and a sea."""
    grid = TensorGrid.centred([1.0], [4e3, *[1e3] * 6, 4e3], 100 * 1.4 ** np.arange(10), -100)
    sigma = np.full(grid.shape, 0.01)
    sigma[0, 2:, 0], sigma[0, 6:, 1] = 1e-10, 3.3
    return Model(grid, {"conductivity": sigma})


def coast_run(mapping, covariance="recursive"):
    kinds = [installed().data_types("mt2d")[name] for name in ("TE_Impedance", "TM_Impedance")]
    data = Survey.of(
        Datum(Transmitter(period), kind, Site(name, y=y), kind.components[0], 0, 1e3)
        for period in (0.1, 10)
        for kind in kinds
        for name, y in (('a, "b"', -400), ("c", 700))
    )
    survey = [{"method": "mt2d", "data": data}]
    return modem_core.load(
        model={"prior": coast()},
        survey=survey,
        mapping=mapping,
        covariance=covariance,
        parallel={"workers": 1},
    )


def model_at(run, x):
    return run.prior.with_vector(run.to_properties.linearise(x).value)


def random_model(run, size=0.5, seed=0):
    return model_at(run, size * np.random.default_rng(seed).normal(size=run.parametrisation.parameters.size))


@pytest.mark.parametrize("name", MAPPINGS)
def test_adjoint_taylor_and_hessian(name):
    covariance = {"name": "diagonal", "deviation": 0.003} if name == "linear" else "recursive"
    check_derivatives(coast_run(MAPPINGS[name], covariance))


@pytest.mark.parametrize("name", MAPPINGS)
def test_a_result_can_be_started_from_and_air_stays_air(name):
    run = coast_run(MAPPINGS[name])
    model = random_model(run, 0.001 if name == "linear" else 0.5)
    assert not np.allclose(model.vector, run.prior.vector, atol=0)
    np.testing.assert_allclose(model_at(run, run.rough(model)).vector, model.vector, rtol=1e-5, atol=1e-14)
    np.testing.assert_allclose(model.conductivity[0, 2:, 0], 1e-10)
    if "interfaces" not in name:
        np.testing.assert_allclose(random_model(run, 0).vector, run.prior.vector)


@given(st.sampled_from([(2, 500), (None, 500), (2, None)]), st.floats(0.1, 50), st.integers(0, 9))
def test_bounds_hold_through_other_mappings(limits, size, seed):
    run = coast_run(["coarse", Bounds(min_resistivity=limits[0], max_resistivity=limits[1])], "diagonal")
    resistivity = 1 / random_model(run, size, seed).conductivity[coast().conductivity == 0.01]
    assert (limits[0] or 0) * (1 - 1e-12) <= resistivity.min()
    assert resistivity.max() <= (limits[1] or np.inf) * (1 + 1e-12)


def test_bounds_hold_against_data_that_want_more(tmp_path):
    tables = {"search": {"max_iterations": 25}, "output": {"observers": [], "folder": tmp_path}}
    sigma = modem_core.invert(toy_run(mapping=Bounds(min_resistivity=4), **tables)).model.conductivity
    assert 0.24 < sigma.max() <= 0.25 * (1 + 1e-12)  # The true peak is 0.44 S/m.


def test_cells_outside_the_bounds_stay_fixed_with_a_warning(caplog):
    with caplog.at_level(logging.WARNING):
        assert np.all(random_model(coast_run(BOUNDS), 5).conductivity[0, 6:, 1] == 3.3)
    assert "2 cells of the prior's conductivity are not inside" in caplog.text


def test_only_the_region_changes_and_blocks_change_together():
    run = coast_run([{"name": "region", "y": (0, 9e3), "sea": 1}, {"name": "coarse", "cells": (1, 2, 5)}])
    change = np.log(random_model(run).conductivity / run.prior.conductivity)[0]
    assert run.parametrisation.parameters.size == 4 * 2
    assert not change[:4].any() and not change[6:, :2].any()
    np.testing.assert_allclose(change[4:6, 1:5], change[4, 1])
    assert change[4, 1] != 0


def test_interfaces_are_found_in_a_layered_prior_and_written(tmp_path):
    grid = TensorGrid.centred([1.0, 1.0], [1.0], np.full(20, 50.0))
    sigma = np.array([[0.01] * 4 + [0.2] * 6 + [0.01] * 10, [0.01] * 9 + [0.2] * 5 + [0.01] * 6])[:, None]
    Interfaces(resistivities=[100, 5, 100]).write(tmp_path, Model(grid, {"conductivity": sigma}))
    table = np.loadtxt(tmp_path / "interfaces.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table, [[-0.5, 0, 200, 500], [0.5, 0, 450, 700]], atol=0.1)


def test_written_distortion_reproduces_the_data(tmp_path):
    run = coast_run("static-shift")
    model = random_model(run)
    run.mappings[0].write(tmp_path, model)
    again = coast_run({"name": "distortion", "file": tmp_path / "distortion.csv"})
    bare = Model(model.grid, {"conductivity": model.conductivity})
    expected = modem_core.forward(run, model)[0].values
    np.testing.assert_allclose(modem_core.forward(again, bare)[0].values, expected, rtol=1e-7)
    assert not np.allclose(modem_core.forward(run, bare)[0].values, expected, rtol=1e-2)
    assert json.loads(again.prior.notes["distortion_sites"]) == ['a, "b"', "c"]


def test_a_name_like_a_formula_stays_text_and_an_unused_row_is_named(tmp_path, caplog):
    notes = {"distortion_sites": json.dumps(["c", "@SUM(A1)"])}
    model = Model(coast_run("log").prior.grid, {"distortion": [2 * np.eye(2), np.eye(2)]}, notes)
    Distortion().write(tmp_path, model)
    assert "\n'@SUM(A1),1,0,0,1" in (tmp_path / "distortion.csv").read_text()
    run = coast_run(Distortion(file=tmp_path / "distortion.csv"))
    assert run.prior.properties["distortion"][:, 0, 0].tolist() == [1, 2]
    assert "not used: '@SUM(A1)'" in caplog.text


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("c,1,0,0", "line 2: this row has 4 cells"),
        ("c,1,0,0,nan", "line 2: 'nan' is not a finite"),
        ("c,1,0,0,1\nc,1,0,0,1", "line 3: the site 'c' comes twice"),
        ("c,1,1,1,1", "singular"),
        ("elsewhere,1,0,0,1", "none of its sites"),
    ],
)
def test_faults_of_a_distortion_file(tmp_path, rows, message):
    (tmp_path / "d.csv").write_text(f"site,xx,xy,yx,yy\n{rows}\n")
    with pytest.raises(InputError, match=message):
        coast_run(Distortion(file=tmp_path / "d.csv"))


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({"name": "bounds"}, "give min_resistivity"),
        ({"name": "bounds", "min_resistivity": 9, "max_resistivity": 3}, "must be above"),
        ({"name": "bounds", "min_resistivity": 1e3}, "no cell of the prior"),
        ({"name": "region", "y": (1, 2)}, "no cell has its centre"),
        ({"name": "region", "latitude": (1, 2)}, "no axis latitude"),
        ({**INTERFACES, "depths": [900, 400]}, "from the top down"),
        ({**INTERFACES, "depths": [400, 1e6]}, "inside the grid"),
        ({**INTERFACES, "depths": None}, "shows no unit of"),
        ([INTERFACES, "vti"], "isotropic"),
    ],
)
def test_refusals(mapping, message):
    with pytest.raises(InputError, match=message):
        _ = coast_run(mapping).parametrisation


def test_on_the_sphere():
    from modem_global_sph.grid import SphericalGrid

    grid = SphericalGrid.regular(30, [(100, 1), (1000, 3)])
    model = Model(grid, {"conductivity": np.full(grid.shape, 0.1)})
    region = Region(longitude=(-40, 40), latitude=(0, 60)).parametrise(model)
    changed = region.map.linearise(2 * model.vector).value.reshape(grid.shape) != 0.1
    assert np.argwhere(changed.all(axis=2)).tolist() == [[0, 1], [0, 2], [11, 1], [11, 2]]

    coarse = Coarse(cells=(5, 2, 1)).parametrise(model).parameters.grid
    assert coarse.shape == (3, 3, 4)
    assert coarse.volumes.sum() == pytest.approx(grid.volumes.sum())
    with pytest.raises(InputError, match="rectangular"):
        Interfaces(resistivities=[1, 10]).parametrise(model)
    with pytest.raises(InputError, match="MT sites"):
        toy_run(mapping="distortion")


@pytest.mark.parametrize("norm", ["huber", "cauchy"])
def test_robust_misfits_have_their_textbook_cost_and_derivatives(norm):
    x = np.zeros(16)
    with toy_run().objective() as problem:
        square = (problem.at(x).residual / 2) ** 2
    run = toy_run(misfit={"norm": norm, "threshold": 2})
    with run.objective() as problem:
        cost = 8 * (np.sqrt(1 + square) - 1) if norm == "huber" else 4 * np.log1p(square)
        assert problem.at(x).misfit == pytest.approx(cost.sum(), rel=1e-5)
    check_derivatives(run)


@pytest.mark.parametrize(
    ("mapping", "covariance"),
    [
        ([BOUNDS, {"name": "region", "depth": (2e5, 1e6)}, {"name": "focusing", "threshold": 1}], None),
        ("coarse", {"name": "matern", "length": 5e6, "vertical_length": 3e5}),
        ("coarse", "laplacian"),
        ("coarse", "recursive"),
    ],
)
def test_derivatives_on_the_sphere(mapping, covariance):
    from modem_global_sph.examples import c_survey
    from modem_global_sph.grid import SphericalGrid

    grid = SphericalGrid.regular(30, [(200, 1), (1400, 4)])
    data = c_survey([1e5], [Site("S", latitude=35)])
    survey = [{"method": "global_sph", "data": data.with_values(data.values, np.full(2, 1e4))}]
    prior = Model(grid, {"conductivity": np.full(grid.shape, 0.1)})
    tables = {"mapping": mapping, "covariance": covariance, "parallel": {"workers": 1}}
    check_derivatives(modem_core.load(model={"prior": prior}, survey=survey, **tables))
