"""`modem-mt2d`, and through it all that the two command lines share."""

import re
import struct
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from file_variants import records
from mt2d_cases import make_run, padded, profile, template

import modem_core
from modem_core.classic.formats.modem_data import ModemData
from modem_core.runs.conversion import read_any
from modem_mt2d import Mt2d
from modem_mt2d.command import main
from modem_mt2d.model_file import Mt2dModel

VECTORS = Mt2dModel(vector=True)
CONTROL = """\
Model and data output file name    : Test
Initial damping factor lambda      : 100
To update lambda divide by         : 10.
Initial search step in model units : 5
Restart when rms diff is less than : 0.2
Exit search when rms is less than  : 1.05
Exit when lambda is less than      : 1e-7
Maximum number of iterations       : {}
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dy, dz = padded(500, 8, 6, 2), 100 * 1.7 ** np.arange(10)
    true = profile(dy, dz, lambda y, z: np.where((abs(y) < 1000) & (abs(z - 1000) < 700), 10, 100))
    exact = modem_core.forward(make_run(true, template([-1200, 200, 1300], [0.1, 3.0]), "modem"))[0]
    errors = np.repeat(0.03 * abs(exact.values.view(complex)), 2)
    ModemData().write(Path("data"), Mt2d(), exact.with_values(exact.values, errors))
    Mt2dModel().write(Path("true"), true)
    Mt2dModel().write(Path("prior"), profile(dy, dz, lambda y, z: 100.0))
    VECTORS.write(Path("dm"), true.with_vector(1e-5 * np.random.default_rng(0).normal(size=true.size)))


def command(line):
    main([*line.split(), "--workers", "1"])


def values(name):
    return read_any(name).survey.values


def vector(name):
    return VECTORS.read(Path(name)).vector


def statuses(name, tag="with"):
    lines = re.findall(rf"^ *{tag}: (.*)", Path(name).read_text(), re.MULTILINE)
    return [
        {key: float(value) for key, value in (word.split("=") for word in line.split())} for line in lines
    ]


def test_read_and_forward():
    command("-R true data model2 data2")
    command("-F model2 data2 predicted n n")
    assert values("predicted") == pytest.approx(values("data"), rel=1e-7)


def test_products_with_the_jacobian_agree_with_a_difference_and_with_its_file(capsys):
    command("-A J true dm data pulled pushed")
    assert "the adjoint test passed" in capsys.readouterr().out
    command("-M true dm data Jdm")
    command("-T true data JTd")
    assert values("Jdm") == pytest.approx(values("pushed")) and vector("JTd") == pytest.approx(
        vector("pulled")
    )
    assert values("data") @ values("Jdm") == pytest.approx(vector("dm") @ vector("JTd"), rel=1e-6)

    true = read_any("true")
    Mt2dModel(digits=15).write(Path("moved"), true.with_vector(true.vector * np.exp(100 * vector("dm"))))
    command("-F moved data after")
    assert (values("after") - values("data")) / 100 == pytest.approx(
        values("Jdm"), abs=2e-3 * abs(values("Jdm")).max()
    )

    command("-J true data sens")
    rows = [
        np.frombuffer(each).reshape(true.grid.shape, order="F").ravel()
        for each in records("sens")
        if len(each) == 8 * true.size
    ]
    # The file is for exp(−iωt).
    assert (rows @ vector("dm")).view(complex).conj() == pytest.approx(values("Jdm").view(complex), rel=1e-6)


def test_smoothing_and_its_inverse():
    VECTORS.write(Path("rough"), read_any("true").with_vector(1e5 * vector("dm")))
    command("-C FWD rough smooth n prior")
    command("-C INV smooth again n prior")
    change = np.log(read_any("smooth").vector / 0.01)
    assert 0.05 < change.std() < 0.4
    assert vector("again") == pytest.approx(vector("rough"), abs=1e-4)


@pytest.mark.parametrize("algorithm", ["NLCG", "LBFGS", "DCG"])
def test_an_inversion_leaves_modems_files_and_log(algorithm):
    Path("control").write_text(CONTROL.format(60))
    command(f"-I {algorithm} prior data control")
    log = statuses(f"Test_{algorithm}.log")
    last, stem = log[-1], f"Test_{algorithm}_{len(log):03}"
    assert last["rms"] <= 1.05 and log[0]["lambda"] == 100 and last["lambda"] < 100
    assert sorted(path.suffix for path in Path().glob("*_000.*")) == [".dat", ".rho"]

    observed, residuals = read_any("data").survey, read_any(f"{stem}.res").survey
    assert residuals.values == pytest.approx(observed.values - values(f"{stem}.dat"), abs=1e-3)
    assert np.sqrt(np.mean((residuals.values / residuals.errors) ** 2)) == pytest.approx(last["rms"], 1e-5)
    assert np.mean(vector(f"{stem}.prm") ** 2) == pytest.approx(last["m2"], 1e-5)
    assert last["f"] == pytest.approx(last["rms"] ** 2 + last["lambda"] * last["m2"], 1e-5)

    command(f"-C FWD {stem}.prm rebuilt n prior")
    assert read_any("rebuilt").vector == pytest.approx(read_any(f"{stem}.rho").vector, rel=1e-6)


def test_a_restart_begins_where_the_prm_file_was_and_loses_nothing():
    Path("control").write_text(CONTROL.format(3))
    command("-I NLCG prior data control")
    first = {path.name: path.read_bytes() for path in Path().glob("Test_NLCG[_.]*") if path.is_file()}
    stored = Path("Test_NLCG.run/run.h5").read_bytes()

    Path("broken").write_text("no covariance")
    with pytest.raises(SystemExit):
        command("-I NLCG prior data control 1e-7 broken Test_NLCG_002.prm")
    assert Path("Test_NLCG.run/run.h5").read_bytes() == stored and not Path("Test_NLCG.earlier1").exists()

    Path("control").write_text(CONTROL.format(2))
    command("-I NLCG prior data control 1e-7 n Test_NLCG_002.prm")
    assert statuses("Test_NLCG.log", "START")[1]["rms"] == pytest.approx(
        statuses("Test_NLCG.log")[1]["rms"], 1e-5
    )
    assert {name: Path("Test_NLCG.earlier1", name).read_bytes() for name in first} == first
    assert Path("Test_NLCG.earlier1/Test_NLCG.run/run.h5").read_bytes() == stored

    second = Path("Test_NLCG_002.prm").read_bytes()
    command("-I NLCG prior data control 1e-7 n Test_NLCG_002.prm")
    assert Path("Test_NLCG.earlier2/Test_NLCG_002.prm").read_bytes() == second != first["Test_NLCG_002.prm"]
    assert not Path("Test_NLCG.earlier2/Test_NLCG_003.prm").exists()


def test_files_that_modem_itself_left_are_kept_too():
    Path("control").write_text(CONTROL.format(0))
    Path("Test_NLCG_000.rho").write_text("of last year")
    command("-I NLCG prior data control")
    assert Path("Test_NLCG.earlier1/Test_NLCG_000.rho").read_text() == "of last year"


@pytest.mark.parametrize("name", ["modem.namelist.nl", "namelist.modem.nl"])
def test_a_namelist_is_honoured_or_warned_of_by_setting(name, caplog):
    Path(name).write_text(
        "&settings output_level='none', CovType = 'AR' ! smoothing = 3\n/\n"
        '&grid\n SFF = .false.\n primary_field_file = "a=b!.soln", LAYERS(2)=4\n/\n'
    )
    Path("control").write_text(CONTROL.format(1) + "\nsecond attempt\n")
    command("-I NLCG prior data control -V full")
    assert [path.name for path in Path().glob("Test_NLCG_*")] == ["Test_NLCG_001.rho"]
    assert [message for message in caplog.messages if "honoured" in message] == [
        f"{name}, line 5: the setting primary_field_file = 'a=b!.soln' is not honoured",
        f"{name}, line 5: the setting LAYERS(2) = '4' is not honoured",
    ]
    assert "line 10: 'second attempt' follows the 8 settings" in caplog.text


def test_sites_above_the_top_run_with_a_notice(caplog):
    survey = read_any("data").survey
    lifted = replace(survey, receivers=tuple(replace(site, z=-3.0) for site in survey.receivers))
    ModemData().write(Path("lifted"), Mt2d(), lifted)
    command("-F true lifted out")
    assert "are in the air" in caplog.text
    assert values("out").view(complex) == pytest.approx(survey.values.view(complex), rel=0.02)


def test_the_file_of_fields_has_each_mode_at_each_period():
    command("-F prior data out fields n")
    count, *rest = records("fields")
    assert struct.unpack("<i", count) == (len(rest) // 3,) == (4,)
    depths = np.r_[0, np.cumsum(read_any("prior").grid.dz[:3])]
    for period, label, shape, values in zip([0.1, 3] * 2, rest[::3], rest[1::3], rest[2::3], strict=True):
        field = np.frombuffer(values, complex).reshape(struct.unpack("<2i", shape), order="F")
        n_air = {b"NODE": 10, b"NODE EARTH": 0}[label.strip()]
        assert field[:, 0] == pytest.approx(1) and field.shape[1] == 11 + n_air
        # With exp(−iωt) the field goes as exp(−(1 − i) z / δ).
        expected = np.exp(-(1 - 1j) * depths / (503.3 * np.sqrt(100 * period)))
        assert field[5, n_air : n_air + 4] / field[5, n_air] == pytest.approx(expected, rel=0.02)


def test_an_earlier_inversion_is_kept_unless_it_is_resumed_or_overwritten(capsys):
    Path("control").write_text(CONTROL.format(1))
    command("-I NLCG prior data control")
    Path("control").write_text(CONTROL.format(2))
    with pytest.raises(SystemExit):
        command("-I NLCG prior data control")
    assert "--overwrite, or give another name in the control file" in capsys.readouterr().err
    command("-I NLCG prior data control --resume")
    assert (len(statuses("Test_NLCG.log", "START")), len(statuses("Test_NLCG.log"))) == (1, 2)
    assert Path("Test_NLCG_002.prm").exists()


def test_the_gradient_file_is_that_of_modems_normalised_penalty():
    Path("control").write_text(CONTROL.format(0))
    start, step = 1e4 * vector("dm"), 1e-3 * np.ones_like(vector("dm"))
    for sign in (0, 1, -1):
        VECTORS.write(Path("start"), read_any("true").with_vector(start + sign * step))
        command(f"-I NLCG prior data control n n start --overwrite -v {'compact' if sign else 'full'}")
    _, above, below = (status["f"] for status in statuses("Test_NLCG.log", "START"))
    assert (above - below) / 2 == pytest.approx(vector("Test_NLCG_000.grt") @ step, rel=2e-3)


@pytest.mark.parametrize(
    ("verbosity", "written"), [("compact", "000.rho 001.rho 002.rho"), ("none", "002.rho")]
)
def test_verbosity_chooses_the_files(verbosity, written):
    Path("control").write_text(CONTROL.format(2))
    command(f"-I LBFGS prior data ./control -v {verbosity}")
    assert sorted(path.name[-7:] for path in Path().glob("Test_LBFGS_*")) == written.split()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-E true a b data out", "job -E (secondary-field forward modelling) is not supported"),
        ("-I Hybrid prior data", "'-I Hybrid' is not supported"),
        ("-A Q true dm data", "'-A Q' is not supported"),
        ("-Z", "there is no job '-Z'"),
        ("-F true data out n n walls", "rhs of -F (reading boundary values) is not supported"),
        ("-F true data", "-F takes model data outData"),
        ("-F true data out -v loud", "-v must be followed by none|"),
        ("-F true data out --fast", "there is no option '--fast'"),
        ("-F absent data out", "absent: cannot be read"),
        ("-I NLCG prior data 0", "lambda must be above 0"),
        ("-I NLCG prior data 1 1e-7 absent.cov", "absent.cov: there is no such covariance file"),
        ("-I NLCG prior data data", "data, line"),
    ],
)
def test_what_is_lacking_or_wrong_is_refused_by_name(line, message, capsys):
    before = set(Path().iterdir())
    with pytest.raises(SystemExit) as stop:
        command(line)
    assert stop.value.code == 2
    assert message in capsys.readouterr().err
    assert set(Path().iterdir()) == before
