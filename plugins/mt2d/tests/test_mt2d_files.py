"""The 2-D model file, and the 2-D covariance with its file."""

from dataclasses import replace

import numpy as np
import pytest
from mt2d_cases import rough_earth

from modem_core.classic.formats.covariance_2d import read_covariance_2d, write_covariance_2d
from modem_core.classic.formats.covariance_file import CovarianceFile
from modem_core.contracts import Model
from modem_core.errors import InputError
from modem_mt2d.covariance import Diffusion
from modem_mt2d.model_file import Mt2dModel

TEXT = "3 2\n100 200 300\n10 20\n0\n1 2 4\n5 8 10\n"


def read(tmp_path, text):
    (tmp_path / "m").write_text(text)
    return Mt2dModel().read(tmp_path / "m")


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.replace("\n0\n", "\n\n"),
        TEXT.replace("\n0\n", "\nvalues follow\n"),
        TEXT.replace("3 2", "# title\n3,2,linear"),
        TEXT.replace("1 2 4", "1\n2\n4").replace("200 ", "2D2\n"),
    ],
)
def test_rows_run_from_the_top_and_y_from_the_left_edge(tmp_path, text):
    model = read(tmp_path, text)
    assert 1 / model.conductivity[0] == pytest.approx(np.array([[1, 5], [2, 8], [4, 10]]))
    assert model.grid.nodes[1].tolist() == [0, 100, 300, 600]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT[:-4], "line 6: the file ends early, after 5 of the 6"),
        (TEXT.replace("\n0\n", "\n1 1 1\n"), "line 4: a line with a single 0 must follow"),
        (TEXT.replace("3 2", "3 2 4 0 LOGE"), "line 1: a 2-D model begins"),
        (TEXT.replace("3 2", "3000000 2000000"), "line 1: .* beyond the limit"),
        (TEXT.replace("5 8", "5 -8"), "line 6: a resistivity is not positive"),
    ],
)
def test_faulty_models(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_what_modem_passes_over_gets_a_notice(tmp_path, caplog):
    model = read(tmp_path, TEXT.replace("10 20", "10 20 40") + "1 1 1\n")
    assert np.array_equal(model.vector, read(tmp_path, TEXT).vector)
    assert "line 3: this line has 1 more" in caplog.text and "line 7: from here on" in caplog.text


def test_what_modems_file_has_no_place_for_survives(tmp_path):
    model = rough_earth()
    model = replace(
        model.with_properties(conductivity_z=model.conductivity / 3), notes={"comment": "a profile"}
    )
    Mt2dModel().write(tmp_path / "m", model)
    again = Mt2dModel().read(tmp_path / "m")
    assert again.grid.origin == model.grid.origin
    assert again.vector == pytest.approx(model.vector, rel=1e-7)
    assert again.notes["comment"] == "a profile"


def dense_root(masks, cy, cz, passes):
    """C^½ written out as matrices."""

    def inverse_step(c, axis):
        matrix = np.eye(masks.size)
        for cell in np.ndindex(masks.shape):
            for step in (-1, 1):
                other = tuple(np.add(cell, step * np.eye(2, dtype=int)[axis]))
                inside = 0 <= other[axis] < masks.shape[axis]
                if inside and masks[cell] == masks[other] and masks[cell] in (0, 9):
                    continue
                row = np.ravel_multi_index(cell, masks.shape)
                matrix[row, row] += c
                if inside:
                    matrix[row, np.ravel_multi_index(other, masks.shape)] = -c
        return np.linalg.inv(matrix)

    y, z, power = inverse_step(cy, 0), inverse_step(cz, 1), np.linalg.matrix_power
    return np.diag(~np.isin(masks, (0, 9)).ravel()) @ power(y @ z, passes) @ power(z @ y, passes)


def test_the_covariance_from_a_file_equals_its_matrices(tmp_path):
    grid = rough_earth().grid
    masks = np.ones(grid.shape, int)
    masks[0, :3, 0], masks[0, 3:6, :2], masks[0, 6:, 3:] = 0, 9, 2
    layers = np.array([0.4, 7, 7, 7, 7])
    write_covariance_2d(tmp_path / "c", CovarianceFile(masks, layers, layers, 0.2, 3, [(1, 2, 0.0)]))
    (tmp_path / "c").write_text((tmp_path / "c").read_text().replace(".", ","))
    assert np.array_equal(read_covariance_2d(tmp_path / "c").masks, masks)

    prior = Model(grid, {"conductivity": np.ones(grid.shape)})
    root, dense = Diffusion(file=tmp_path / "c").root(prior, prior), dense_root(masks[0], 0.4, 0.2, 3)
    x = np.random.default_rng(0).normal(size=prior.size)
    assert root.smooth(x) == pytest.approx(dense @ x)
    assert root.transpose(x) == pytest.approx(dense.T @ x)
    assert root.smooth(root.roughen(dense @ x)) == pytest.approx(dense @ x, abs=1e-9)

    with pytest.raises(
        InputError, match="line 17: this covariance is for 8×5 cells, but the unknowns have 4×5"
    ):
        read_covariance_2d(tmp_path / "c", (1, 4, 5))


def test_air_is_frozen_without_a_file():
    prior = rough_earth()
    change = Diffusion().root(prior, prior).smooth(np.ones(prior.size))
    assert np.array_equal(change == 0, prior.vector < 1e-8)
