"""MT and CSEM on one model, serially and under MPI; and the mappings that both can use."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from csem_cases import every_source, layered, survey_of, tilted_sensors, tiny_grid

import modem_core
from modem_core.contracts import Datum, Model, Site, Survey, Transmitter
from modem_core.registry import installed
from modem_core.testing import check_derivatives

pytest.importorskip("modem_mt3d")

PRIOR = layered(tiny_grid(), [90], [100, 30])
TRUE = layered(tiny_grid(), [90], [60, 50])


def mt_table():
    kind = installed().data_types("mt3d")["Full_Impedance"]
    data = [Datum(Transmitter(1e-3), kind, Site("M", 30, 40), name, 0, 1) for name in ("ZXY", "ZYX")]
    return {"method": "mt3d", "data": Survey.of(data), "air_layers": [2000, 300, 40]}


def csem_table(**options):
    sensors = tilted_sensors([(180, 130, 0), (-170, 160, 42)])
    survey = survey_of(every_source(1e-3, 35, 40), sensors, ["E_Field", "B_Field"])
    return {"method": "csem", "data": survey, "air_growth": 4, **options}


def load(surveys, prior=PRIOR, **tables):
    return modem_core.load(model={"prior": prior}, survey=surveys, **{"parallel": {"workers": 1}} | tables)


def observed(*tables):
    """The same tables, with the data of `TRUE` and errors of 5 %."""
    exact = modem_core.forward(load(list(tables)), TRUE)
    return [
        table | {"data": data.with_values(data.values, np.repeat(0.05 * abs(data.values.view(complex)), 2))}
        for table, data in zip(tables, exact, strict=True)
    ]


@pytest.fixture(scope="module")
def tables():
    return observed(mt_table(), csem_table(formulation="total"))


def test_derivatives_with_weights_anisotropy_and_a_forward_grid(tables):
    surveys = [tables[0] | {"weight": 3}, tables[1] | {"grid": {"name": "refined", "split": (1, 2, 1)}}]
    check_derivatives(load(surveys, solver="direct", mapping="vti", misfit={"balance": "gradient"}))


def test_the_joint_misfit_is_the_weighted_sum(tables):
    def at_prior(surveys, **more):
        with load(surveys, **more).objective() as problem:
            point = problem.at(np.zeros(problem.n_parameters))
            return point.residual @ point.residual, list(point.survey_rms)

    (mt, mt_rms), (csem, csem_rms) = (at_prior([table]) for table in tables)
    total, by_survey = at_prior([tables[0] | {"weight": 4}, tables[1]])
    assert total == pytest.approx(4 * mt + csem)
    assert by_survey == pytest.approx(mt_rms + csem_rms)

    count = sum(len(table["data"]) for table in tables)
    balanced, _ = at_prior(tables, misfit={"balance": "count"})
    assert balanced / count == pytest.approx(np.mean(np.square(by_survey)))


def test_a_joint_inversion_fits_both_and_writes_both(tables, tmp_path):
    output = {"folder": tmp_path, "observers": []}
    last = modem_core.invert(load(tables, output=output, misfit={"balance": "count"}))
    assert max(last.survey_rms) < 1.5
    written = load([tables[1] | {"data": tmp_path / "predicted-2.dat"}]).surveys[0]
    np.testing.assert_allclose(written.values, last.predicted[1].values, rtol=1e-7)


def test_derivatives_under_mpi():
    pytest.importorskip("mpi4py")
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if not mpiexec:
        pytest.skip("there is no mpiexec")
    command = [mpiexec, "-n", "2", sys.executable, __file__]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "passed on 2 ranks" in done.stdout


def test_mt_sees_the_horizontal_conductivities_of_a_triaxial_earth():
    prior = layered(tiny_grid(), [], [100])
    plain, turned = (
        modem_core.forward(load([mt_table()], prior, mapping=mapping))[0].values.view(complex)
        for mapping in (None, {"name": "triaxial", "ratios": (4, 9)})
    )
    np.testing.assert_allclose(turned / plain, [1, 2], rtol=0.03)


@pytest.mark.parametrize(
    ("mapping", "free"),
    [
        ({"name": "vti", "ratio": 2}, ["conductivity", "conductivity_z"]),
        ({"name": "vti", "ratio": 2, "fixed": True}, ["conductivity"]),
        ({"name": "triaxial", "ratios": (3, 2), "fixed": True}, ["conductivity"]),
        ({"name": "permittivity", "value": 7}, ["conductivity"]),
        ({"name": "permittivity", "value": 7, "fixed": False}, ["conductivity", "permittivity"]),
    ],
)
def test_what_each_mapping_frees(mapping, free):
    run = load([mt_table()], mapping=mapping)
    parameters = run.parametrisation.parameters
    assert list(parameters.properties) == free
    np.testing.assert_allclose(run.parametrisation.encode(run.prior), parameters.vector)

    doubled = run.prior.with_vector(run.parametrisation.map.linearise(parameters.vector + np.log(2)).value)
    np.testing.assert_allclose(doubled.conductivity, 2 * PRIOR.conductivity)
    if mapping["name"] == "permittivity":
        np.testing.assert_allclose(doubled.properties["permittivity"], 7 * len(free))
    else:
        np.testing.assert_allclose(doubled.properties["conductivity_z"], PRIOR.conductivity)


if __name__ == "__main__":
    from mpi4py import MPI

    rough = Model(PRIOR.grid, {"conductivity": np.random.default_rng(0).lognormal(-8, 0.5, PRIOR.grid.shape)})
    mappings = [{"name": "triaxial", "ratios": (2, 3)}, {"name": "permittivity", "fixed": False}]
    survey = survey_of(
        every_source(2e-5, 35, 40), tilted_sensors([(180, 130, 42)]), ["E_Field", "B_Ampli_Phase"]
    )
    surveys = [mt_table(), csem_table(data=survey, whole_space=True, reciprocity=False)]
    check_derivatives(load(surveys, rough, solver="direct", mapping=mappings, parallel=None))
    print(f"passed on {MPI.COMM_WORLD.size} ranks")
