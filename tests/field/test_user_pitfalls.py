"""Faults that users of related programs report, where no one part of the code is the place to test them."""

import os
import subprocess
import sys
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import modem_core
from modem_core.classic.formats.covariance_file import CovarianceFile, write_covariance
from modem_core.classic.formats.ws import WsModel
from modem_core.contracts import Datum, Model, Site, Survey, Transmitter
from modem_core.errors import InputError
from modem_core.grids import TensorGrid
from modem_core.registry import installed
from modem_core.testing import check_derivatives

WIDTHS = [4000, 1500, 1000, 1000, 1500, 4000]
GRID = TensorGrid.centred(WIDTHS, WIDTHS, 100 * 1.6 ** np.arange(10))
HALF_SPACE = Model(GRID, {"conductivity": np.full(GRID.shape, 0.01)})
SITE = Site("A", 130, -270)


def survey_of(types, receivers=(SITE,), transmitters=(Transmitter(1.0),), method="mt3d"):  # noqa: B008
    kinds = [installed().data_types(method)[name] for name in types]
    return Survey.of(
        Datum(transmitter, kind, receiver, component, 0, 1)
        for kind in kinds
        for receiver in receivers
        for transmitter in transmitters
        for component in kind.components
    )


def load(survey, method="mt3d", prior=HALF_SPACE, **tables):
    tables = {"solver": "direct", "parallel": {"workers": 1}} | tables
    return modem_core.load(model={"prior": prior}, survey=[{"method": method, "data": survey}], **tables)


def data_file(path, sign, rows):
    header = f"#\n#\n> Off_Diagonal_Impedance\n> exp({sign}i\\omega t)\n> [mV/km]/[nT]\n> 0\n> 0 0\n> 1 1\n"
    path.write_text(header + "".join(f"1 A 0 0 130 -270 0 {row}\n" for row in rows))
    return path


@pytest.mark.parametrize("numbers", ["nan 1 1", "1 1 nan", "1 1 0", "1 1 -1"])
def test_bad_numbers_are_refused_before_any_solve_with_line_site_and_period(tmp_path, numbers):
    path = data_file(tmp_path / "d.dat", "+", ["ZXY 1 1 1", f"ZYX {numbers}"])
    with pytest.raises(InputError, match=r"d\.dat, line 10: site A, ZYX at 1 s"), load(path).objective():
        pass


def test_a_zero_width_is_refused(tmp_path):
    (tmp_path / "m.rho").write_text("#\n2 1 1 0\n100 0\n100\n100\n1 1\n")
    with pytest.raises(InputError, match="line 3"):
        WsModel().read(tmp_path / "m.rho")


@pytest.mark.parametrize("sign", "+-")
def test_a_half_space_has_its_phases_in_both_signs_of_time(tmp_path, sign):
    part = np.sqrt(5 * 100 / 2)
    imaginary = part if sign == "+" else -part
    run = load(
        data_file(tmp_path / "d.dat", sign, [f"ZXY {part} {imaginary} 0.5", f"ZYX {-part} {-imaginary} 0.5"])
    )
    (predicted,) = modem_core.forward(run)
    assert run.surveys[0].rms(predicted.values) < 1
    assert np.angle(predicted.values.view(complex), deg=True) == pytest.approx([45, -135], abs=1)


def test_phase_residuals_wrap():
    survey = survey_of(["Off_Diagonal_Rho_Phase"]).with_values([2, np.radians(179), 9, np.radians(-179)])
    residuals = survey.residuals(np.array([2, np.radians(-179), 2, np.radians(179)]))
    assert residuals == pytest.approx([0, np.radians(2), -7, np.radians(-2)])


def test_the_tipper_of_a_half_space_has_no_ripples_in_the_padding():
    sites = [Site(f"{x} {y}", x, y) for x in (-6400, -3000, 0, 6400) for y in (-6400, 200, 5000)]
    run = load(survey_of(["Full_Vertical_Components"], sites), solver="multigrid")
    assert np.abs(modem_core.forward(run)[0].values).max() < 1e-3


def test_twenty_periods_need_the_memory_of_two():
    widths = np.full(24, 1000.0)
    grid = TensorGrid.centred(widths, widths, 100 * 1.3 ** np.arange(16))
    prior, peaks = Model(grid, {"conductivity": np.full(grid.shape, 0.01)}), []
    for count in (1, 2, 20):  # The first loads the kernels.
        survey = survey_of(
            ["Full_Impedance"], transmitters=[Transmitter(each) for each in np.geomspace(1, 0.1, count)]
        )
        run = load(survey, prior=prior, solver="multigrid")
        tracemalloc.start()
        modem_core.forward(run)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_serial_and_local_runs_work_without_mpi4py(tmp_path):
    (tmp_path / "mpi4py.py").write_text("raise ModuleNotFoundError('mpi4py')")
    script = (
        "import modem_core, modem_core.testing as t\n"
        "for n in 1, 2:\n"
        "    run = t.toy_run(parallel={'workers': n}, search={'max_iterations': 1})\n"
        "    modem_core.invert(run, overwrite=True)"
    )
    path = os.pathsep.join([str(tmp_path), *sys.path])
    subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | {"PYTHONPATH": path}, check=True
    )
    assert (tmp_path / "run" / "run.h5").exists()


def wire_run(ends, **tables):
    from modem_csem.antennas import Sensor, Source

    conductivity = HALF_SPACE.conductivity.copy()
    conductivity[2:4, 3, 2:5] = 0.1
    sensors = [Sensor("tilted", 1730, 910, 37, azimuth=25, dip=40)]
    survey = survey_of(["E_Field", "B_Field"], sensors, [Source(1.0, kind="wire", path=ends)], "csem")
    return load(survey, "csem", Model(GRID, {"conductivity": conductivity}), **tables)


ENDS = ((-900, -700, 20), (-200, 300, 60))


def test_swapping_the_ends_of_an_oblique_wire_negates_the_field():
    there, back = (modem_core.forward(wire_run(ends))[0].values for ends in (ENDS, ENDS[::-1]))
    assert np.all(there != 0) and back == pytest.approx(-there, rel=1e-6, abs=0)


def test_adjoints_with_tilted_receivers_off_the_grid_and_frozen_cells(tmp_path):
    masks = np.ones(GRID.shape, int)
    masks[:2, :, :3], masks[4, 4] = 9, 0
    write_covariance(tmp_path / "m.cov", CovarianceFile.uniform(masks))
    check_derivatives(wire_run(ENDS, covariance={"name": "recursive", "file": tmp_path / "m.cov"}))


def test_a_known_distortion_is_recovered_and_leaves_the_phase_tensor(tmp_path):
    matrix, sites = np.array([[1.3, 0.25], [-0.15, 0.8]]), [SITE, replace(SITE, name="B")]
    conductivity = HALF_SPACE.conductivity.copy()
    conductivity[:, 3:, :5] = 0.1
    prior = Model(GRID, {"conductivity": conductivity})
    survey = survey_of(["Full_Impedance", "Phase_Tensor"], sites)
    run = load(survey, prior=prior, mapping="distortion")
    values = modem_core.forward(run, run.prior.with_properties(distortion=[matrix, np.eye(2)]))[0].values
    impedances, tensors = values[:16].view(complex).reshape(2, 2, 2), values[16:].reshape(2, 4)
    assert impedances[0] == pytest.approx(matrix @ impedances[1]) and tensors[0] == pytest.approx(tensors[1])

    observed = survey.with_values(values, np.where(survey.data_type, 0.01, 0.002 * np.abs(impedances).max()))
    tables = {"search": {"target_rms": 0.3}, "output": {"folder": tmp_path, "observers": []}}
    found = modem_core.invert(load(observed, prior=prior, mapping="distortion", **tables)).model
    distorted, plain = found.properties["distortion"]
    # Data decide only the ratio: a matrix common to all sites could be the ground's.
    assert distorted @ np.linalg.inv(plain) == pytest.approx(matrix, abs=0.01)
