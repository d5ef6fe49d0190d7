"""run.h5, and models and data in HDF5."""

import json
import os
import shutil
from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st
from parallel_helpers import toy_inversion

import modem_core
from modem_core import InputError, ModemError, files, grids
from modem_core.contracts import Datum, Model, Observer, Site, Survey, Transmitter
from modem_core.formats.hdf5 import Hdf5Data, Hdf5Model
from modem_core.grids import TensorGrid
from modem_core.registry import Registry
from modem_core.storage import add_result, read_run

DATA_TYPES = {kind.name: kind() for kind in toy.modem_functionals()}


class Reader(Observer):
    seen: Any

    def update(self, progress):
        record = read_run(progress.folder)
        self.seen.append((progress, record, record.model(), record.state))


@pytest.fixture(scope="module")
def watched(tmp_path_factory):
    run, reader = toy_inversion(tmp_path_factory.mktemp("run"), iterations=3), Reader(seen=[])
    modem_core.invert(run, observers=[reader])
    return run, reader.seen


def test_a_run_can_be_read_while_it_goes_on_and_afterwards(watched):
    run, seen = watched
    final = read_run(run.folder)
    assert [record.stop for _, record, _, _ in seen] == ["", "", "", "", "reached the limit of 3 iterations"]
    for progress, record, model, state in seen:
        number, row = progress.state.iteration, record.history[-1]
        assert row == final.history[number]
        assert (row.rms, row.survey_rms) == (progress.state.rms, tuple(progress.survey_rms))
        assert row.model_norm == pytest.approx(np.sum(state.x**2))
        np.testing.assert_equal(vars(state), vars(progress.state))
        # The early records were opened on a journal that is gone by now.
        for each in (model, record.model(), final.model(number)):
            np.testing.assert_array_equal(each.vector, progress.model.vector)
        assert final.surveys[0].rms(final.predicted(number)[0].values) == pytest.approx(row.rms)
    with pytest.raises(InputError, match="there is no iteration 4; the last is 3"):
        final.model(4)


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_run_can_be_read_while_the_user_has_it_open(mode, watched):
    with h5py.File(watched[0].folder / "run.h5", mode) as file:
        model = read_run(watched[0].folder).model()
        np.testing.assert_array_equal(model.conductivity, file["iterations/000003/model/conductivity"])


@pytest.fixture
def held_open(monkeypatch):
    """As on Windows, a file is not replaced while this lists its name, once for each refusal."""
    names, plain = [], os.replace

    def replace(source, target):
        if target.name in names and target.exists():
            names.remove(target.name)
            error = PermissionError(13, "Access is denied")
            error.winerror = 5
            raise error
        plain(source, target)

    monkeypatch.setattr(os, "replace", replace)
    return names


@pytest.mark.parametrize(("patience", "warnings"), [(600, 0), (0, 2)])
def test_a_reader_of_the_checkpoint_does_not_end_a_run_on_windows(
    patience, warnings, held_open, watched, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(files, "_READER_SECONDS", patience)
    held_open += ["checkpoint.h5"] * 2
    modem_core.invert(toy_inversion(tmp_path, iterations=3))
    assert not held_open and caplog.text.count("close any program that has it open") == warnings
    for number in range(4):
        found, expected = (read_run(folder).model(number) for folder in (tmp_path, watched[0].folder))
        np.testing.assert_allclose(found.vector, expected.vector, rtol=1e-10)


def test_a_run_whose_file_stays_open_on_windows_loses_nothing(held_open, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_READER_SECONDS", 0)
    held_open += ["run.h5"] * 9
    with pytest.raises(ModemError, match=r"run\.h5: cannot be replaced; close any program"):
        modem_core.invert(toy_inversion(tmp_path, iterations=3))
    held_open.clear()
    assert len(read_run(tmp_path).history) == 4
    modem_core.invert(toy_inversion(tmp_path, iterations=3), resume=True)
    assert read_run(tmp_path).stop


def test_the_record_has_the_inputs_with_or_without_their_plugin(watched):
    run, registry = watched[0], Registry()
    for plugin in (toy, grids):
        registry.add(plugin, "tests")
    record = read_run(run.folder, registry=registry)
    assert record.methods == [toy.Toy()]
    assert list(record.surveys[0].data()) == list(run.surveys[0].data())
    assert record.settings["search"]["max_iterations"] == 3
    assert record.versions["numpy"] == np.__version__
    np.testing.assert_array_equal(record.prior.vector, run.prior.vector)

    bare = read_run(run.folder)
    assert [datum.component for datum in bare.surveys[0].data()] == [
        d.component for d in run.surveys[0].data()
    ]
    assert bare.surveys[0].data_types[1].angles == ("PHS",)
    with pytest.raises(InputError, match="unknown method 'toy'"):
        _ = bare.methods


def test_the_layout_of_version_1_is_as_documented(watched):
    """Later releases must open what this one wrote: add to these names, but never change one."""
    with h5py.File(watched[0].folder / "run.h5") as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("modem run", 1)
        assert {"run", "started"} <= set(file.attrs)
        expected = {
            "/": "run_file settings versions prior surveys iterations history state",
            "prior": "grid/dx grid/dy grid/dz grid/origin grid/rotation properties/conductivity notes",
            "surveys/1": "method transmitters data_types receivers transmitter data_type receiver component "
            "imaginary values errors lines notes path",
            "iterations/000003": "model/conductivity predicted/1",
            "history": "iteration rms survey_rms trade_off model_norm solves seconds",
            "state": "x memory",
        }
        for group, names in expected.items():
            assert [name for name in names.split() if name not in file[group]] == []
        assert set(file["state"].attrs) >= {"iteration", "rms", "trade_off", "stop"}
        assert json.loads(file["surveys/1/transmitters"][()])[1] == {"period": 4.0}


def test_results_are_added_and_replaced(watched, tmp_path):
    shutil.copy(watched[0].folder / "run.h5", tmp_path)
    add_result(tmp_path, "uncertainty", {"old": np.ones(2)})
    add_result(tmp_path, "sensitivity", {"total": np.eye(2)})
    add_result(tmp_path, "uncertainty", {"z": np.arange(3), "a/b": np.array([1j])}, {"rank": np.int64(3)})
    record = read_run(tmp_path)
    result = record.result("uncertainty")
    assert (list(result.arrays), result.attributes) == (["z", "a/b"], {"rank": 3})
    np.testing.assert_array_equal(record.result("sensitivity").arrays["total"], np.eye(2))
    np.testing.assert_array_equal(Hdf5Model().read(tmp_path / "run.h5").vector, watched[1][-1][2].vector)


def test_newer_foreign_and_damaged_files_are_refused_by_name(watched, tmp_path):
    path, whole = tmp_path / "run.h5", (watched[0].folder / "run.h5").read_bytes()
    with pytest.raises(InputError, match=r"holds no run\.h5"):
        read_run(tmp_path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(InputError, match=r"run\.h5: it has format version 2.*upgrade modem-core"):
        read_run(tmp_path)
    h5py.File(path, "w").close()
    with pytest.raises(InputError, match="an HDF5 file of another program"):
        read_run(tmp_path)
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match=r"run\.h5: cannot be read.*--overwrite"):
        modem_core.invert(replace(watched[0], folder=tmp_path), resume=True)


@dataclass(frozen=True)
class Wire(Transmitter):
    points: tuple[tuple[float, float], ...] = ()


class Wired(toy.Toy):
    transmitter_type, receiver_type = Wire, Site


numbers = st.floats(allow_nan=False, allow_infinity=False)
sites = st.builds(Site, st.text(), numbers, reference=st.none() | st.builds(Site, st.text(), y=numbers))
wires = st.builds(Wire, numbers, st.lists(st.tuples(numbers, numbers), max_size=2).map(tuple))
values = st.complex_numbers(allow_nan=False)
data = st.builds(Datum, wires, st.just(toy.ToyRatio()), sites, st.just("B"), values, numbers, st.just(0))


@given(st.lists(data, min_size=1, max_size=3), st.dictionaries(st.text(), st.text(), max_size=2))
def test_data_come_back_exactly(tmp_path_factory, rows, notes):
    path = tmp_path_factory.getbasetemp() / "data.bin"
    survey = Survey.of(rows, notes=notes)
    Hdf5Data().write(path, Wired(), survey)
    read = Hdf5Data().read(path, Wired(), DATA_TYPES)
    assert (list(read.data()), read.notes, read.path) == (list(survey.data()), notes, path)


def test_models_come_back_exactly_and_runs_recognise_both_files(watched, tmp_path):
    grid = TensorGrid([np.pi], [1 / 3], np.arange(1, 17), (0.1, -2, 3), 17.0)
    parts = {"conductivity": np.random.default_rng(0).random(grid.shape), "an extra": np.arange(4.0)}
    Hdf5Model().write(tmp_path / "prior.bin", Model(grid, parts, {"comment": "Ωm"}))
    model = Hdf5Model().read(tmp_path / "prior.bin")
    np.testing.assert_equal((model.grid.arrays(), model.properties), (grid.arrays(), parts))
    assert (list(model.properties), model.notes) == (list(parts), {"comment": "Ωm"})

    Hdf5Data().write(tmp_path / "data.bin", toy.Toy(), watched[0].surveys[0])
    registry = Registry()
    registry.discover()
    registry.add(toy, "tests")
    tables = {"model": {"prior": tmp_path / "prior.bin"}, "registry": registry}
    run = modem_core.load(**tables, survey=[{"method": "toy", "data": tmp_path / "data.bin"}])
    np.testing.assert_array_equal(run.surveys[0].values, watched[0].surveys[0].values)
    with pytest.raises(InputError, match="this is a 'modem model' file, not a 'modem data' file"):
        modem_core.load(**tables, survey=[{"method": "toy", "data": tmp_path / "prior.bin"}])


@pytest.mark.parametrize(("name", "value"), [("receiver", 99), ("component", -1), ("imaginary", True)])
def test_data_with_wrong_indices_are_refused(name, value, watched, tmp_path):
    Hdf5Data().write(tmp_path / "data.h5", toy.Toy(), watched[0].surveys[0])
    with h5py.File(tmp_path / "data.h5", "r+") as file:
        file[name][0] = value
    with pytest.raises(InputError, match=r"data\.h5: cannot be read"):
        Hdf5Data().read(tmp_path / "data.h5", toy.Toy(), DATA_TYPES)
