"""With ModEM's conventions, mt3d gives ModEM's numbers."""

from dataclasses import replace

import numpy as np
import pytest

import modem_core
from modem_core.contracts import Survey


def load(folder, model, data):
    survey = {"method": "mt3d", "data": folder / data, "conventions": "modem"}
    return modem_core.load(model={"prior": folder / model}, survey=[survey], parallel={"workers": 1})


@pytest.mark.parametrize(
    ("case", "model", "data", "rms"),
    [
        ("blocks", "true.rho", "true.modem.dat", None),
        ("cascadia", "prior.rho", "prior.modem.dat", 18.10),
        ("cascadia", "inverted.rho", "inverted.modem.dat", 1.84),
        ("checkerboard", "true.rho", "three-periods.modem.dat", None),
    ],
)
def test_modems_responses_are_matched_at_every_period(shared_data, case, model, data, rms):
    run = load(shared_data / "mt3d" / case, model, data)
    (predicted,), reference = modem_core.forward(run), by_key(run.surveys[0])
    ours, gaps = by_key(predicted), {}
    for (period, site, component), value in reference.items():
        impedance = component.startswith("Z")
        size = (
            np.sqrt(abs(reference[period, site, "ZXY"] * reference[period, site, "ZYX"])) if impedance else 1
        )
        gaps.setdefault((period, impedance), []).append(abs(ours[period, site, component] - value) / size)
    for shares in gaps.values():
        assert np.median(shares) < 0.002
        assert np.percentile(shares, 95) < 0.01

    if rms:
        (observed,) = load(shared_data / "mt3d" / case, model, "observed.dat").surveys
        matched = Survey.of(datum._replace(value=ours[key(datum)]) for datum in observed.data())
        assert observed.rms(matched.values) == pytest.approx(rms, abs=0.005)


def key(datum):
    return round(datum.transmitter.period, 2), datum.receiver.name, datum.component


def by_key(survey):
    return {key(datum): datum.value for datum in survey.data()}


def test_blocks_inverts_to_its_noise(shared_data, tmp_path):
    run = load(shared_data / "mt3d" / "blocks", "prior.rho", "observed.dat")
    result = modem_core.invert(replace(run, folder=tmp_path, observers=()))
    assert result.state.rms <= 1.05
    written = run.model_format.read(tmp_path / "model.rho")
    assert run.surveys[0].rms(modem_core.forward(run, written)[0].values) == pytest.approx(
        result.state.rms, abs=1e-3
    )
