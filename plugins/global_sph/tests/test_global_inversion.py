"""Mappings, the covariance, derivatives and whole runs on the sphere."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import global_cases as cases
import numpy as np
import pytest

import modem_core
import modem_global_sph
from modem_core import InputError
from modem_core.contracts import Datum, Receiver, Survey
from modem_core.contracts.plots import Fit, Scene
from modem_core.plots import style
from modem_core.storage import read_run
from modem_core.testing import check_derivatives, check_plugin, check_run
from modem_global_sph import (
    CResponse,
    DResponse,
    ExternalSource,
    GlobalField,
    GlobalInduction,
    SphericalGrid,
    modem_plots,
)
from modem_global_sph.examples import LayeredExample, c_survey, harmonic_earth, layered_earth
from modem_global_sph.formats.model import ParameterFile
from modem_global_sph.formats.table import Table
from modem_global_sph.sources import DAY

HARMONICS = {"name": "global_harmonics", "degree": 2}
TWO_LAYERS = HARMONICS | {"layers": [{"top": 400, "bottom": 650}, {"top": 0, "bottom": 400, "degree": 0}]}
SITES = [Receiver("A", latitude=40, longitude=20), Receiver("B", latitude=-75, longitude=300)]


def mixed_survey():
    sources = [ExternalSource(DAY), ExternalSource(DAY, 2, -1), ExternalSource(10 * DAY)]
    kinds = [(CResponse(), 3e4), (DResponse(), 3e4), (GlobalField(), 1e-10)]
    return Survey.of(
        Datum(source, kind, site, component, 5 * error, error)
        for source in sources
        for kind, error in kinds
        for site in SITES
        for component in kind.components
    )


def model_at(run, x):
    return run.prior.with_vector(run.to_properties.linearise(x).value)


def random_x(run):
    return np.random.default_rng(0).normal(size=run.parametrisation.parameters.size)


@pytest.mark.parametrize("mapping", [None, TWO_LAYERS], ids=["cells", "harmonics"])
def test_derivatives(mapping):
    frames = {"model_coordinates": "geographic", "site_coordinates": "geographic"}
    run = cases.load(cases.tiny_model(), mixed_survey(), frames, mapping=mapping, solver={"tolerance": 1e-12})
    check_derivatives(run, tolerance=1e-8)


def test_the_plugin_keeps_the_contract():
    check_plugin(modem_global_sph)
    check_run(cases.load(cases.tiny_model(), mixed_survey(), mapping=TWO_LAYERS))


def test_derivatives_with_a_finer_forward_grid():
    finer = {"grid": {"name": "global_sphere", "spacing": 20}}
    run = cases.load(cases.tiny_model(), mixed_survey(), finer)
    assert run.datasets[0].grid.shape == (18, 9, 8)
    check_derivatives(run, hessian=False)


_UNDER_MPI = """
import modem_core
from modem_core.testing import check_derivatives

for mapping in None, {"name": "global_harmonics", "degree": 2}:
    run = modem_core.load(
        model={"prior": "prior.rho"},
        survey=[{"method": "global_sph", "data": "data.csv"}],
        mapping=mapping,
        solver={"tolerance": 1e-12},
        parallel="mpi",
    )
    check_derivatives(run, hessian=False, tolerance=1e-8)
    print("passed", flush=True)
"""


def test_derivatives_under_mpi(tmp_path):
    pytest.importorskip("mpi4py")
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if not mpiexec:
        pytest.skip("there is no mpiexec")
    ParameterFile().write(tmp_path / "prior.rho", cases.tiny_model())
    Table().write(tmp_path / "data.csv", GlobalInduction(), mixed_survey())
    done = subprocess.run(
        [mpiexec, "-n", "2", sys.executable, "-c", _UNDER_MPI],
        cwd=tmp_path,
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("passed") >= 2


def test_harmonics_change_only_their_layers_and_are_found_again():
    run = cases.load(cases.tiny_model(), mixed_survey(), mapping=TWO_LAYERS)
    model = model_at(run, random_x(run))
    change = np.log(model.conductivity / run.prior.conductivity)
    assert abs(change[..., 6:]).max() < 1e-14
    assert np.ptp(change[..., :4]) < 1e-14 < abs(change[0, 0, 0])
    assert np.ptp(change[..., 4]) > 0.1
    np.testing.assert_allclose(model_at(run, run.rough(model)).conductivity, model.conductivity)


def test_a_parameter_file_gives_layers_and_frozen_terms(tmp_path):
    rows = "l m\n0 0 0 -1 1 const\n1 0 0 -1 1 range\n1 1 0 -1 1 const\n1 -1 0 -1 1 const\n"
    upper = "log degree 0 layer 400\nl m\n0 0 0 -1 1 const\n"
    (tmp_path / "p.prm").write_text(
        f"Format: harmonic layers 2 degree 1\n{upper}log degree 1 layer 650\n{rows}"
    )
    run = cases.load(cases.tiny_model(), mixed_survey(), mapping=HARMONICS | {"file": tmp_path / "p.prm"})
    change = np.log(model_at(run, random_x(run)).conductivity / run.prior.conductivity)
    assert abs(change[..., :4]).max() < 1e-14
    ratio = change[..., 4:] / np.cos(run.prior.grid.centres[1])[:, None]
    assert np.ptp(ratio) < 1e-12 < abs(ratio.mean())


def test_the_shell_fills_the_crust_and_stays(tmp_path):
    prior = layered_earth(cases.tiny_model().grid)
    conductance = np.arange(1.0, 73).reshape(12, 6)
    np.savetxt(tmp_path / "ocean.txt", conductance)
    run = cases.load(prior, mixed_survey(), mapping={"name": "global_shell", "file": tmp_path / "ocean.txt"})
    model = model_at(run, random_x(run))
    np.testing.assert_allclose(model.conductivity[..., :2].sum(axis=2) * 5e3, conductance)
    assert np.all(model.conductivity[..., 2:] != prior.conductivity[..., 2:])


@pytest.mark.parametrize("mapping", [None, HARMONICS | {"degree": 14}], ids=["cells", "harmonics"])
def test_the_covariance_is_the_stated_one_at_the_pole_and_at_the_equator(mapping):
    grid = SphericalGrid.regular(10, [(300, 3), (1000, 1)])
    covariance = {"deviation": 0.5, "decay": 4, "correlation_length": 200, "frozen": [(300, 1000)]}
    run = cases.load(
        layered_earth(grid, [(np.inf, 1)]), mixed_survey(), mapping=mapping, covariance=covariance
    )
    mapped = run.to_properties.linearise(0 * random_x(run))
    up, degrees = cases.upward(grid), np.arange(15)
    for row in 0, 9:
        spike = np.zeros(grid.shape)
        spike[3, row, 0] = 1
        column = mapped.push(mapped.pull(spike.ravel())).reshape(grid.shape)
        lateral = np.polynomial.legendre.legval(up @ up[3, row], 0.25 * (degrees + 1.0) ** -4)
        np.testing.assert_allclose(column, lateral[..., None] * np.exp([0, -0.5, -1, -np.inf]), atol=5e-4)
    model = model_at(run, random_x(run))
    np.testing.assert_allclose(model_at(run, run.rough(model)).conductivity, model.conductivity)


def test_the_layered_example_finds_the_lower_mantle_and_its_files_reproduce_the_fit(tmp_path):
    LayeredExample().write(tmp_path)
    quiet = {"parallel": {"workers": 1}, "output": {"observers": []}}
    result = modem_core.invert(modem_core.load(tmp_path / "run.toml", **quiet))
    assert result.state.rms <= 1
    conductivity, grid = result.model.conductivity[0, 0], result.model.grid
    assert np.exp(np.log(conductivity[grid.layers_between(700, 1200)]).mean()) == pytest.approx(2, rel=0.3)
    assert conductivity[grid.layers_between(100, 300)].max() < 0.03

    models = {"prior": tmp_path / "run" / "model.rho"}
    again = modem_core.load(tmp_path / "run.toml", model=models, **quiet)
    assert again.surveys[0].rms(modem_core.forward(again)[0].values) == pytest.approx(result.state.rms, 1e-8)
    assert read_run(tmp_path / "run").prior.grid.matches(grid)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"mapping": HARMONICS | {"degree": 6}}, "up to degree 5, not 6"),
        ({"mapping": HARMONICS | {"layers": [{"top": 420, "bottom": 430}]}}, "holds the top of no cell"),
        ({"mapping": HARMONICS | {"layers": [{"top": 0, "bottom": 500}] * 2}}, "overlaps another"),
        ({"covariance": {"frozen": [(0, 5000)]}}, "every layer is frozen"),
        ({"covariance": {"frozen": [(420, 430)]}}, "no layer begins"),
        ({"method": {"background": [(400, 1), (100, 1)]}}, "must get deeper"),
    ],
)
def test_bad_settings_are_named(tables, message):
    with pytest.raises(InputError, match=message):
        _ = cases.load(cases.tiny_model(), mixed_survey(), **tables).root


@pytest.mark.parametrize(
    ("source", "latitude", "message"),
    [
        (ExternalSource(DAY), 0, "not defined on the geomagnetic equator"),
        (ExternalSource(DAY), -90, "not defined at a geomagnetic pole"),
        (ExternalSource(DAY), 95, "has latitude 95"),
        (ExternalSource(DAY, 1, 2), 30, "no source of degree 1 and order 2"),
        (ExternalSource(DAY, 6, 2), 30, "too coarse for a source of degree 6"),
    ],
)
def test_impossible_data_are_named(source, latitude, message):
    survey = Survey.of([Datum(source, CResponse(), Receiver("A", latitude=latitude), "C")])
    with pytest.raises(InputError, match=message):
        cases.predict(cases.tiny_model(), survey)


def test_advice_names_equatorial_sites_and_thick_layers():
    model = layered_earth(cases.refined_grid(10))
    assert not cases.load(model, c_survey([DAY], SITES)).advice()
    equator, layers = cases.load(model, c_survey([200.0], [Receiver("EQ", latitude=2)])).advice()
    assert "EQ" in equator
    assert "skin depths" in layers


def test_figures_show_each_varying_layer_once():
    grid, survey = cases.refined_grid(20), c_survey([DAY, 4 * DAY], [Receiver("$x", latitude=30)])
    fits, errors = [Fit("global_sph", survey, survey.values)], {"standard_deviation": np.ones(grid.shape)}
    scene = Scene(harmonic_earth(grid, 0.5), fits, harmonic_earth(grid), uncertainty=errors)
    titles = {}
    with style.styled():
        for plot in modem_plots():
            assert plot().applies(scene)
            assert not plot().applies(Scene())
            ((_, figure),) = plot().draw(scene)
            figure.draw_without_rendering()
            titles[plot.name] = [ax.get_title() for ax in figure.axes if ax.get_title()]
    assert titles["global-layers"] == ["Model, 400–650 km", "True, 400–650 km"]
    assert titles["global-c-responses"] == ["$x (30°, 0°)"]
