"""What `modem-mt3d` has beyond `modem-mt2d`: the forward control file and the 3-D covariance."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import modem_core
from modem_core.classic.commands.control import ForwardControl, read_forward_control
from modem_core.classic.formats.ws import WsModel
from modem_core.contracts import Model
from modem_core.errors import InputError
from modem_core.grids import TensorGrid
from modem_core.runs.conversion import read_any
from modem_mt3d.command import main

CONTROL = """\
Number of QMR iters per divergence correction : 40
Maximum number of divergence correction calls : 20
Maximum number of divergence correction iters : 100
Misfit tolerance for EM forward solver        : 1e-10
Misfit tolerance for EM adjoint solver        : 1.0D-9
Misfit tolerance for divergence correction    : 1.0e-5
"""
NOT_NESTED = "#Optional EM solution file name for nested BC : model\n"
DATA = "#\n#\n> Z\n> exp(-i\\omega t)\n> Ohm\n> 0\n> 0 0\n> 1 1\n1 A 0 0 100 200 0 ZXY 1 1 1\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    grid = TensorGrid.centred(np.full(4, 2e3), np.full(5, 2e3), np.array([500.0, 2e3, 2e4]))
    sigma = 0.01 * np.exp(np.random.default_rng(0).normal(size=grid.shape))
    WsModel().write(Path("model"), Model(grid, {"conductivity": sigma}))
    Path("data").write_text(DATA)


def command(line):
    main([*line.split(), "--workers", "1"])


@pytest.mark.parametrize(
    ("method", "parameters", "layers"),
    [
        ("mirror", "4 3. 900.", [9e5, 1.8e5, 6e3, 500]),
        ("fixed height", "3 500.", [4.5e5, 4.5e4, 4.5e3]),
        ("read from file", "3 100 10 0.2", [1e5, 1e4, 200]),
    ],
)
def test_air_layers_and_tolerance_of_the_forward_control(method, parameters, layers):
    Path("control").write_text(
        f"{CONTROL}{NOT_NESTED}Air layers mirror|fixed height|read from file : {method}\n"
        f"Number of air layers and their parameters     : {parameters}\n"
        "Forward solver method PCG|QMR|TFQMR|BICG      : BICG\n"
    )
    command("-F model data out n control")
    survey = {"method": "mt3d", "data": "data", "conventions": "modem", "air_layers": layers}
    run = modem_core.load(model={"prior": "model"}, survey=[survey], solver="direct", parallel={"workers": 1})
    assert read_any("out").survey.values == pytest.approx(modem_core.forward(run)[0].values, rel=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        CONTROL,
        CONTROL + "#\n",
        CONTROL + "Optional EM solution file name for nested BC  : absent.esoln\n",
        CONTROL.replace(":", " "),
        "Solver QMR|BICG : QMR\n" + "".join(CONTROL.splitlines(keepends=True)[::-1]),
        CONTROL.replace("Misfit tolerance for EM f", "Misfit tolerance: the EM f").replace("  : 1e", " : 1e"),
        CONTROL + NOT_NESTED + "Compute 1D solution using : EM1D\n\nas in May\n",
    ],
    ids=["short", "a bare #", "an absent nested file", "columns only", "by labels", "two colons", "remarks"],
)
def test_forms_of_the_forward_control(text):
    Path("control").write_text(text)
    assert read_forward_control(Path("control")) == ForwardControl(1e-10)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (NOT_NESTED + "Air layers : mirror\nParameters : 10\n", "line 9: .* must come their growth"),
        (NOT_NESTED + "Air layers : fixed\n", "line 8: air layers are 'mirror', "),
    ],
)
def test_settings_that_are_refused(more, message):
    Path("control").write_text(CONTROL + more)
    with pytest.raises(InputError, match=message):
        read_forward_control(Path("control"))


def test_the_file_of_the_jacobian_has_all_components_of_a_type():
    command("-J model data sens")
    raw = Path("sens").read_bytes()
    assert raw.count(b"Sensitivity for tx=   1; dataType=   1; rx=   1") == 1
    assert raw.count(b"LOGE") == 8


def test_a_users_folder_inverts(shared_data):
    for name in ("prior.rho", "observed.dat", "control.inv", "control.fwd", "model.cov"):
        shutil.copyfile(shared_data / "mt3d" / "blocks" / name, name)
    Path("control.inv").write_text(Path("control.inv").read_text().replace(": 120", ": 1"))
    command("-I NLCG prior.rho observed.dat control.inv control.fwd model.cov")

    observed = read_any("observed.dat").survey
    before, after = (observed.rms(read_any(f"BLOCK2_NLCG_00{n}.dat").survey.values) for n in (0, 1))
    assert after < 0.8 * before
    assert f"rms={after:.4f}"[:-1] in Path("BLOCK2_NLCG.log").read_text()
    command("-C FWD BLOCK2_NLCG_001.prm rebuilt model.cov prior.rho")
    assert read_any("rebuilt").vector == pytest.approx(read_any("BLOCK2_NLCG_001.rho").vector, rel=1e-6)
