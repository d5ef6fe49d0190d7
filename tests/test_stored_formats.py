"""Files that a release wrote open, whole, in every later one. Never rewrite those in `stored`."""

import shutil
from pathlib import Path

import pytest

import modem_core


@pytest.fixture
def version_1(tmp_path):
    return shutil.copytree(Path(__file__).with_name("stored") / "v1", tmp_path / "v1")


def test_a_finished_run_of_version_1(version_1):
    record = modem_core.read_run(version_1 / "run")
    assert record.stop == "reached the limit of 2 iterations"
    assert [row.rms for row in record.history] == pytest.approx([8.31367964, 6.31299233, 2.67804412])
    assert record.run_file == (version_1 / "run.toml").read_text()
    assert record.settings["search"]["name"] == "lbfgs"
    assert record.versions["modem-core"] == "0.1.0"
    assert record.methods[0].name == "mt3d"
    assert record.prior.grid.dz[-1] == 19200
    assert record.model(0).conductivity == pytest.approx(0.01)
    assert record.model().conductivity[2, 2, 1] == pytest.approx(0.0183267227)
    (observed,), (predicted,) = record.surveys, record.predicted()
    assert (observed.receivers[0].name, observed.receivers[0].y, observed.transmitters[0].period) == (
        "A",
        200,
        1,
    )
    assert observed.rms(predicted.values) == pytest.approx(record.state.rms)
    assert record.state.memory["steps"].shape == (1, 112)
    assert record.result("uncertainty").arrays["standard_deviation"][2, 2, 1] == pytest.approx(0.165931178)


@pytest.mark.parametrize(("folder", "stored"), [("run", 3), ("killed", 2)])
def test_runs_of_version_1_resume(version_1, folder, stored):
    before = modem_core.read_run(version_1 / folder).history
    assert len(before) == stored
    run = modem_core.load(version_1 / "run.toml", search={"max_iterations": 3}, output={"folder": folder})
    assert modem_core.invert(run, resume=True).state.rms < before[-1].rms
    assert modem_core.read_run(version_1 / folder).history[:stored] == before


def test_models_and_data_of_version_1(version_1):
    tables = {"model": {"prior": "prior.h5"}, "survey": [{"method": "mt3d", "data": "observed.h5"}]}
    stored, text = modem_core.load(version_1 / "run.toml", **tables), modem_core.load(version_1 / "run.toml")
    assert stored.prior.grid.matches(text.prior.grid)
    assert stored.prior.conductivity == pytest.approx(text.prior.conductivity)
    assert list(stored.surveys[0].data()) == [datum._replace(line=0) for datum in text.surveys[0].data()]
