"""ModEM's files go to HDF5 and back without loss."""

import numpy as np
import pytest

from modem_core.classic.formats.covariance_2d import write_covariance_2d
from modem_core.classic.formats.covariance_file import CovarianceFile, write_covariance
from modem_core.classic.formats.ws import WsModel
from modem_core.contracts import Model
from modem_core.errors import InputError
from modem_core.grids import TensorGrid
from modem_core.runs.conversion import Data, convert, read_any


def contents(path):
    """The numbers of a file, and all else in it."""
    found = read_any(path)
    if isinstance(found, Data):
        survey = found.survey
        rows = [survey.transmitter, survey.data_type, survey.receiver, survey.component]
        rest = (found.method.name, survey.transmitters, survey.data_types, survey.receivers, survey.notes)
        return np.concatenate([survey.values, survey.errors, *rows]), rest
    if isinstance(found, Model):
        return np.hstack([found.vector, *found.grid.arrays().values()]), (list(found.properties), found.notes)
    numbers = np.r_[found.masks.ravel(), found.smoothing_x, found.smoothing_y, found.smoothing_z]
    return numbers, (found.masks.shape, found.passes, list(found.exceptions))


def check_round_trip(source, folder):
    convert(source, folder / "binary.h5")
    convert(folder / "binary.h5", folder / "text")
    (numbers, rest), binary, text = map(contents, (source, folder / "binary.h5", folder / "text"))
    assert np.array_equal(binary[0], numbers) and binary[1] == rest
    assert np.allclose(text[0], numbers, rtol=1e-13, atol=0) and text[1] == rest


@pytest.mark.parametrize("folder", ["mt2d", "mt3d", "csem/format-sample"])
def test_every_reference_file(shared_data, tmp_path, folder):
    sources = [path for path in (shared_data / folder).rglob("*") if path.suffix in (".rho", ".dat", ".cov")]
    assert sources
    for source in sources:
        check_round_trip(source, tmp_path)


@pytest.mark.parametrize(("write", "nx"), [(write_covariance, 2), (write_covariance_2d, 1)])
def test_covariances(tmp_path, write, nx):
    masks = np.random.default_rng(0).integers(10, size=(nx, 4, 3))
    write(tmp_path / "source", CovarianceFile.uniform(masks, 1 / 3, 2, [(2, 4, 0.125)]))
    check_round_trip(tmp_path / "source", tmp_path)


def test_a_model_with_more_than_modem_knows(tmp_path):
    grid = TensorGrid.centred(np.ones(2), np.ones(3) / 7, np.ones(2))
    sigma = np.random.default_rng(0).uniform(size=grid.shape)
    properties = {"conductivity": sigma, "conductivity_z": sigma / 2, "distortion": np.eye(2)[None] / 3}
    WsModel().write(tmp_path / "source", Model(grid, properties, {"distortion_sites": '["A"]'}))
    check_round_trip(tmp_path / "source", tmp_path)
    with pytest.raises(InputError, match="the same file"):
        convert(tmp_path / "source", tmp_path / "source")
