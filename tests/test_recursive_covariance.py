import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem_core.classic.formats.covariance_file import CovarianceFile, read_covariance, write_covariance
from modem_core.contracts import Model
from modem_core.covariances.recursive import Recursive
from modem_core.errors import InputError
from modem_core.grids.tensor import TensorGrid


def uniform(shape):
    return Model(TensorGrid(*map(np.ones, shape)), {"conductivity": np.full(shape, 0.01)})


def random_settings(shape, seed):
    rng = np.random.default_rng(seed)
    along_x, along_y = rng.uniform(0, 0.6, (2, shape[2]))
    exceptions = [(2, 1, 0.0), (1, 2, 0.5), (9, 1, 0.1), (2, 2, 0.55)]
    return CovarianceFile(rng.choice([0, 1, 1, 2, 2, 9], shape), along_x, along_y, 0.2, seed % 3, exceptions)


def dense_root(settings):
    """The definition, cell by cell."""
    masks, size = settings.masks, settings.masks.size
    index, scale, lower = np.arange(size).reshape(masks.shape), np.ones(size), np.eye(size)
    for axis in (axis for axis in range(3) if masks.shape[axis] > 1):
        difference = np.eye(size)
        for cell in np.ndindex(masks.shape):
            alpha = (settings.smoothing_x[cell[2]], settings.smoothing_y[cell[2]], settings.smoothing_z)[axis]
            beyond = tuple(at + (each == axis) for each, at in enumerate(cell))
            if beyond[axis] < masks.shape[axis]:
                pair = {masks[cell], masks[beyond]}
                alpha = next((value for *rule, value in settings.exceptions if set(rule) == pair), alpha)
                difference[index[beyond], index[cell]] = -alpha
            scale[index[cell]] *= (1 - alpha) ** 2
        lower = np.linalg.solve(difference, lower)
    scale = scale**settings.passes * ~np.isin(masks, [0, 9]).ravel()
    return scale[:, None] * np.linalg.matrix_power(lower.T @ lower, settings.passes)


@given(st.tuples(*[st.integers(1, 4)] * 3), st.integers(0, 99))
def test_file_and_smoother_follow_the_definition(tmp_path_factory, shape, seed):
    path, settings = tmp_path_factory.mktemp("covariance") / "model.cov", random_settings(shape, seed)
    write_covariance(path, settings)
    root, matrix = Recursive(file=path).root(uniform(shape), uniform(shape)), dense_root(settings)
    x = np.random.default_rng(seed).normal(size=len(matrix))
    np.testing.assert_allclose(root.smooth(x), matrix @ x, atol=1e-12)
    np.testing.assert_allclose(root.transpose(x), matrix.T @ x, atol=1e-12)
    np.testing.assert_allclose(root.smooth(root.roughen(x)), x * ~settings.frozen.ravel(), atol=1e-9)


def test_a_constant_is_kept_far_from_the_edges():
    model = uniform((1, 41, 41))
    smooth = Recursive(passes=2).root(model, model).smooth(np.ones(41 * 41))
    assert smooth.reshape(41, 41)[20, 20] == pytest.approx(1)


def test_air_is_frozen_in_every_array_of_cells_and_other_arrays_pass():
    conductivity = np.full((3, 3, 3), 0.01)
    conductivity[0, :, 0] = 1e-10
    model = uniform((3, 3, 3)).with_properties(
        conductivity=conductivity, distortion=np.ones((2, 2, 2)), conductivity_z=conductivity
    )
    smooth = model.with_vector(Recursive().root(model, model).smooth(np.ones(model.size))).properties
    assert np.array_equal(smooth["conductivity"] == 0, conductivity < 1e-8)
    assert np.array_equal(smooth["conductivity"], smooth["conductivity_z"])
    assert np.all(smooth["distortion"] == 1)


BODY = "2 3 2\n0.1 0.2\n0.3 0.4\n0.5\n1\n1\n2 4 0.\n1 1\n0 1 2\n3 4 9\n2 2\n5 5 5\n6 6 6\n"


def test_maps_run_from_north_to_south_and_the_last_layer_is_read(tmp_path):
    (tmp_path / "model.cov").write_text("header\n" * 16 + BODY)
    masks = read_covariance(tmp_path / "model.cov").masks
    assert masks[:, :, 0].tolist() == [[3, 4, 9], [0, 1, 2]]
    assert masks[:, 0, 1].tolist() == [6, 5]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 3 2", "3 2 2", "line 17: this covariance is for 3×2×2"),
        ("0.4", "1.0", "line 19: the smoothing along y"),
        ("2 4 0.", "2.5 4 0.", "line 23: an exception"),
        ("2 2\n", "2 3\n", "line 27: layers 2 to 3"),
        ("3 4 9", "3 4 x", "line 26: 'x' is not a number"),
        ("6 6 6\n", "", "line 28: the file ends early"),
    ],
)
def test_faults_name_their_line(tmp_path, old, new, message):
    (tmp_path / "model.cov").write_text("header\n" * 16 + BODY.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_covariance(tmp_path / "model.cov", (2, 3, 2))


@pytest.mark.parametrize("case", ["blocks", "cascadia", "checkerboard", "topography"])
def test_published_files_survive_a_round_trip(shared_data, tmp_path, case):
    first = read_covariance(shared_data / "mt3d" / case / "model.cov")
    write_covariance(tmp_path / "model.cov", first)
    np.testing.assert_equal(vars(read_covariance(tmp_path / "model.cov")), vars(first))
