"""Habits of ModEM's users: turned data, sites a little high, and controlled sources in the same program."""

from pathlib import Path

import numpy as np
import pytest
from mt3d_cases import make_run, template

import modem_core
from modem_core.classic.formats import WsModel
from modem_core.contracts import Model, Site
from modem_core.errors import InputError
from modem_core.grids import TensorGrid
from modem_core.runs.conversion import convert, read_any
from modem_mt3d.command import main

WIDTHS = np.array([4e3, 1e3, 1e3, 1e3, 1e3, 4e3])
HEADER = "# a\n# b\n> {}\n> exp(+i\\omega t)\n> {}\n> {}\n> 0 0\n> 1 1\n"
CSEM = (
    HEADER.format("Ey_Field", "[V/m]", 0)
    + "Electric 2 1 90 0 -900 -700 20 R 800 600 20 Ey_Field 2e-9 0 1e-10\n"
)


def contact(rotation=0.0):
    grid = TensorGrid(WIDTHS, WIDTHS, [100.0, 300, 1e3, 4e3, 2e4], (-6e3, -6e3, 0), rotation)
    return Model(
        grid, {"conductivity": np.broadcast_to(np.where(grid.centres[1] > 0, 0.1, 0.01)[:, None], grid.shape)}
    )


def block(angle, z=0, kind="Full_Impedance", components=("ZXX", "ZXY", "ZYX", "ZYY")):
    rows = "".join(f"1 A 0 0 100 -400 {z} {name} 1 1 1\n" for name in components)
    return HEADER.format(kind, "[]", angle) + rows


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def command(line):
    main([*line.split(), "--workers", "1"])


def predicted(data, rotation=0.0, options=""):
    WsModel().write(Path("model"), contact(rotation))
    Path("data").write_text(data)
    command(f"-F model data out {options}")
    return read_any("out").survey.values.view(complex)


@pytest.mark.parametrize(
    ("angle", "rotation", "options", "turn"),
    [
        (40, 40, "", 0),
        (320, -40, "", 0),
        (0, 40, "", 0),
        (65, 40, "", 25),
        (25, 0, "", 25),
        (65, 40, "--header-angle ignore", 0),
        (40, 40, "--header-angle grid", 40),
    ],
)
def test_the_headers_angle_counts_from_north_as_the_grids_does(caplog, angle, rotation, options, turn):
    cos, sin = np.cos(np.radians(turn)), np.sin(np.radians(turn))
    axes, plain = np.array([[cos, sin], [-sin, cos]]), predicted(block(0)).reshape(2, 2)
    found = predicted(block(angle) + block(angle, 0, "T", ["TX"]), rotation, options)
    assert found[:4].reshape(2, 2) == pytest.approx(axes @ plain @ axes.T, abs=1e-5 * abs(plain).max())
    assert caplog.text.count("--header-angle ignore") == (turn != 0 and not options)

    # The result has the input's header and no azimuths, so it means what the input means.
    lines = Path("out").read_text().splitlines()
    assert float(lines[5][1:]) == angle and len(lines[8].split()) == 11


def test_the_angle_holds_by_block_in_run_files_and_through_hdf5():
    Path("data").write_text(
        block(40, components=["ZXY"]) + block(50, components=["ZYX"]) + block(0, 0, "T", ["TX"])
    )
    convert("data", "data.h5")
    convert("data.h5", "again")
    for data in ("data", "data.h5", "again", make_run(contact(40), "data").surveys[0]):
        survey = make_run(contact(40), data).surveys[0]
        assert [datum.receiver.electric_azimuths for datum in survey.data()] == [(0, 90), (10, 100), (0, 90)]


def test_azimuths_from_python_survive_a_file_on_a_turned_grid():
    survey = template([Site("A", magnetic_azimuths=(15.0, 105.0), electric_azimuths=(15.0, 105.0))])
    run = make_run(contact(40), survey)
    run.data_formats[0].write(Path("data"), run.datasets[0].method, survey)
    assert make_run(contact(40), "data").surveys[0].receivers == survey.receivers


@pytest.mark.parametrize("height", [0.3, 2.0, 30.0])
def test_a_site_above_the_top_runs_with_a_notice(caplog, height):
    ground, above = predicted(block(0)), predicted(block(0, -height))
    assert "site A is in the air" in caplog.text
    # In the air E grows by iωB for each metre. ModEM's interpolation lets B grow too.
    assert 0.4 < (above[1] - ground[1]).imag / (2 * np.pi * height) < 1.1


def test_a_run_file_takes_a_site_only_a_little_above_the_top():
    modem_core.forward(make_run(contact(), template([Site("A", z=-30.0)])))
    with pytest.raises(InputError, match="site A lies outside the grid"):
        modem_core.forward(make_run(contact(), template([Site("A", z=-300.0)])))


def test_controlled_sources_run_alone_and_beside_mt(caplog):
    pytest.importorskip("modem_csem")
    mt, alone = predicted(block(0)), predicted(CSEM, options="fields")
    run = modem_core.load(
        model={"prior": "model"}, survey=[{"method": "csem", "data": "data"}], parallel={"workers": 1}
    )
    assert alone == pytest.approx(modem_core.forward(run)[0].values.view(complex), rel=1e-4, abs=0)
    assert "no fields of csem are written" in caplog.text and not Path("fields").exists()

    Path("data").write_text(CSEM + block(0))
    settings = ["Joint", 1, 10, 10, 1e-3, 1, 1e-4, 1]
    Path("control").write_text("".join(f"{'A setting':<35}: {each}\n" for each in settings))
    command("-I NLCG model data control")
    for method, expected in ("mt3d", mt), ("csem", alone):
        form = {"name": "csem-modem" if method == "csem" else "modem", "shared": True}
        survey = [{"method": method, "data": "Joint_NLCG_000.dat", "format": form}]
        found = modem_core.load(model={"prior": "model"}, survey=survey).surveys[0].values.view(complex)
        assert found == pytest.approx(expected, abs=0.01 * abs(expected).max())
    assert Path("Joint_NLCG_001.res").read_text().count("> exp") == 2
