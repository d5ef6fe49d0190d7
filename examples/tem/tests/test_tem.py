import json
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import erf

import modem_core
import modem_tem
from modem_core import testing
from modem_core.contracts import Model, Survey
from modem_core.grids import TensorGrid
from modem_core.numerics import MU_0
from modem_tem.files import ClayLayer, gate

TIMES = np.geomspace(2e-5, 5e-3, 24)


def half_space(sigma, times=TIMES, dz=None, radius=25.0, **tables):
    grid = TensorGrid([1.0], [1.0], 0.25 * 1.08 ** np.arange(105) if dz is None else dz)
    data = Survey.of(gate(time, 1e-8, 1e-9) for time in times)
    return modem_core.load(
        model={"prior": Model(grid, {"conductivity": np.full(grid.shape, sigma)})},
        survey=[{"method": "tem", "data": data, "radius": radius}],
        **{"parallel": {"workers": 1}} | tables,
    )


def small(**tables):
    return half_space(0.02, [2e-4, 3e-4, 5e-4], 6 * 1.5 ** np.arange(10), **tables)


@pytest.mark.parametrize(("sigma", "radius"), [(0.002, 25.0), (0.01, 50.0), (1.0, 25.0)])
def test_every_gate_of_a_half_space_is_the_analytic_one(sigma, radius):
    # Ward & Hohmann (1988), eq. 4.98
    u = radius * np.sqrt(MU_0 * sigma / (4 * TIMES))
    exact = (3 * erf(u) - 2 / np.sqrt(np.pi) * u * (3 + 2 * u**2) * np.exp(-(u**2))) / (sigma * radius**3)
    (predicted,) = modem_core.forward(half_space(sigma, radius=radius))
    assert 10**predicted.values == pytest.approx(exact, rel=0.01, abs=0)


def test_it_conforms():
    testing.check_plugin(modem_tem)
    testing.check_run(small())


def test_the_terms_of_a_gate_are_solved_by_two_workers():
    with small(parallel={"workers": 2}).objective() as problem:
        assert problem.simulation.team.size == 2 and len(problem.simulation.tasks) > 10
        assert len(problem.parts) == 1
        residual = problem.at(np.zeros(10)).residual
    with small().objective() as problem:
        assert residual == pytest.approx(problem.at(np.zeros(10)).residual, rel=1e-9)


def test_the_clay_is_found_and_the_report_shows_decay_against_time(tmp_path):
    ClayLayer().write(tmp_path)
    result = modem_core.invert(modem_core.load(tmp_path / "run.toml", parallel={"workers": 1}))
    sigma, depths = result.model.conductivity.ravel(), result.model.grid.centres[2]
    assert result.state.rms <= 1.05
    assert 40 < depths[np.argmax(sigma)] < 80 and 0.05 < sigma.max() < 0.3

    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    (shown,) = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])["surveys"]
    assert (shown["xLabel"], shown["xLogarithmic"], shown["joined"]) == ("Time (s)", True, True)
    assert [(each["panel"], each["logarithmic"]) for each in shown["series"]] == [("Decay (T/s)", True)]


def test_a_fault_names_the_gate():
    run = small()
    survey = run.surveys[0].with_values(run.surveys[0].values, [0.1, 0.0, 0.1])
    with pytest.raises(modem_core.InputError, match=r"dBz/dt at 0.0003 s: the error is 0"):
        replace(run, datasets=[replace(run.datasets[0], survey=survey)]).objective().__enter__()
