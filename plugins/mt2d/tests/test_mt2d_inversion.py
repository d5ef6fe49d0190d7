"""The examples invert, and find what they hide."""

import numpy as np
import pytest

import modem_core
from modem_mt2d.examples import Checkerboard, Dyke


def inverted(example, folder):
    example.write(folder)
    run = modem_core.load(folder / "run.toml", parallel={"workers": 1}, output={"observers": []})
    assert run.advice() == []
    result = modem_core.invert(run)
    assert result.state.rms <= 1.05
    return run, result, run.model_format.read(folder / "true.rho")


def test_the_dyke_is_found_and_the_written_model_gives_the_same_rms(tmp_path):
    run, result, true = inverted(Dyke(), tmp_path)
    inside = true.conductivity > 0.1
    assert np.median(result.model.conductivity[inside]) > 0.05
    assert np.median(result.model.conductivity[~inside]) == pytest.approx(0.01, rel=0.1)

    written = run.model_format.read(run.folder / "model.rho")
    assert run.surveys[0].rms(modem_core.forward(run, written)[0].values) == pytest.approx(
        result.state.rms, 1e-6
    )


def test_the_checkerboard_needs_fewer_iterations_than_in_the_paper(tmp_path):
    _, result, true = inverted(Checkerboard(), tmp_path)
    assert result.state.iteration < 68
    found, hidden = (np.log(model.conductivity / 0.01) for model in (result.model, true))
    assert np.median(found[hidden > 1]) > np.log(4) and np.median(found[hidden < -1]) < -np.log(2)
