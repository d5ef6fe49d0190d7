"""A method from outside gets everything that the core has."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import modem_core
import modem_dc
from modem_core import testing
from modem_core.contracts import Datum, Model, Search, Site, Survey, Transmitter
from modem_core.grids import TensorGrid
from modem_core.registry import installed
from modem_dc.table import measurement


@pytest.fixture(scope="module")
def run_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dc")
    modem_dc.BuriedBlock().write(folder)
    return folder / "run.toml"


def load(run_file, folder, **tables):
    return modem_core.load(
        run_file, output={"folder": folder, "observers": []}, parallel={"workers": 1}, **tables
    )


def test_two_layers_match_the_series_of_images():
    outer = 10 * np.cumprod(np.linspace(1.1, 2, 10))
    grid = TensorGrid.centred(
        np.r_[outer[::-1], [10] * 2, outer], np.r_[outer[::-1], [10] * 30, outer], np.r_[[10] * 6, outer]
    )
    model = Model(
        grid, {"conductivity": np.broadcast_to(np.where(grid.centres[2] < 40, 0.01, 0.05), grid.shape)}
    )
    spacings = (60, 80, 100)
    survey = Survey.of(measurement(*((0, a * at, 0) for at in (-1.5, 1.5, -0.5, 0.5))) for a in spacings)
    run = modem_core.load(
        model={"prior": model}, survey=[{"method": "dc", "data": survey}], parallel={"workers": 1}
    )

    images = np.arange(1, 200)

    def potential(r):
        return 100 / (2 * np.pi) * (1 / r + 2 * np.sum((-2 / 3) ** images / np.hypot(r, 80 * images)))

    wenner = [2 * (potential(a) - potential(2 * a)) for a in spacings]
    assert modem_core.forward(run)[0].values == pytest.approx(wenner, rel=0.02)


def test_it_conforms(run_file, tmp_path):
    testing.check_plugin(modem_dc)
    testing.check_run(load(run_file, tmp_path))


@pytest.mark.parametrize("search", installed().entries(Search))
def test_every_search_inverts_it(run_file, tmp_path, search):
    assert modem_core.invert(load(run_file, tmp_path, search=search)).state.rms <= 1.05


def test_it_gets_error_bars_and_finds_the_block(run_file, tmp_path):
    block = {"name": "block", "x": [-100, 100], "y": [-100, 100], "depth": [50, 225]}
    run = load(run_file, tmp_path, uncertainty={"region": [block]})
    modem_core.invert(run)
    result = modem_core.uncertainty(run)
    (bounds,) = result.bounds
    assert bounds.conductive.resistivity < bounds.resistivity < bounds.resistive.resistivity < 50
    reduction = result.arrays["variance_reduction"]
    assert reduction[5, 11, 1] > 0.1 > 10 * reduction[0, 0, -1]


def test_it_inverts_jointly_with_mt(run_file, tmp_path):
    alone = load(run_file, tmp_path)
    kind = installed().data_types("mt3d")["Off_Diagonal_Impedance"]
    template = Survey.of(
        Datum(Transmitter(0.003), kind, Site(f"S{y}", 50, y), component)
        for y in (-225, -25, 175)
        for component in kind.components
    )
    true = alone.model_format.read(run_file.with_name("true.rho"))
    (exact,) = modem_core.forward(
        load(run_file, tmp_path, survey=[{"method": "mt3d", "data": template}]), true
    )
    mt = exact.with_values(exact.values, 0.02 * abs(exact.values))
    surveys = [{"method": "dc", "data": "observed.dat"}, {"method": "mt3d", "data": mt}]
    result = modem_core.invert(load(run_file, tmp_path, survey=surveys))
    assert result.state.rms <= 1.05
    assert max(result.survey_rms) < 1.5
    assert (tmp_path / "predicted-2.dat").exists()


def test_it_runs_under_mpi(run_file, tmp_path):
    pytest.importorskip("mpi4py")
    mpiexec = Path(sys.executable).with_name("mpiexec")
    if not mpiexec.exists():
        pytest.skip("the mpich wheel is not installed")
    subprocess.run(
        [mpiexec, "-n", "2", sys.executable, "-m", "modem_core", "invert", run_file], check=True, timeout=300
    )
    serial = modem_core.invert(load(run_file, tmp_path))
    shared = modem_core.read_run(run_file.with_name("run"))
    assert shared.model().conductivity == pytest.approx(serial.model.conductivity, rel=1e-4)
