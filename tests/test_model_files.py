"""ModEM's 3-D model file."""

import contextlib
import tracemalloc

import numpy as np
import pytest
from file_variants import VARIANTS, saved
from hypothesis import given
from hypothesis import strategies as st

from modem_core.classic.formats.ws import WsModel
from modem_core.contracts import Model
from modem_core.errors import InputError
from modem_core.grids import TensorGrid

TEXT = """\
# Zürich
3 2 2 0 LOGE
10.0 20.0 30.0
40.0 50.0
1.0 2.0

1.0E+00 -2.0E+00 3.0E+00
4.0E+00 5.0E+00 -6.0E+00

7.0E+00 8.0E+00 9.0E+00
1.0E+01 1.1E+01 1.2E+01

-5.5 -6.5 -7.5
30.0
"""
LN_RHO = np.array([[[3, 9], [-6, 12]], [[-2, 8], [5, 11]], [[1, 7], [4, 10]]])


def read(folder, content, **options):
    return WsModel(**options).read(saved(folder, content))


@pytest.mark.parametrize("variant", [str, *VARIANTS.values()], ids=["plain", *VARIANTS])
def test_rows_run_from_north_to_south_however_the_file_is_saved(tmp_path, variant):
    model = read(tmp_path, variant(TEXT))
    assert -np.log(model.conductivity) == pytest.approx(LN_RHO)
    assert [each.tolist() for each in model.grid.widths] == [[10, 20, 30], [40, 50], [1, 2]]
    assert (model.grid.origin, model.grid.rotation) == ((-5.5, -6.5, -7.5), 30)


@pytest.mark.parametrize(
    "text",
    [
        TEXT.replace("# Zürich\n", ""),
        TEXT.replace("# Zürich", ""),
        TEXT.replace("E+00 ", "E+00\n"),
        TEXT + "2\n0 1\n1 1\n",
    ],
    ids=["no comment", "blank comment", "one value per line", "multi-resolution grid"],
)
def test_other_layouts(tmp_path, text):
    assert -np.log(read(tmp_path, text).conductivity) == pytest.approx(LN_RHO)


@pytest.mark.parametrize(
    ("old", "new", "notice"),
    [
        ("30.0\n40", "30.0 35.0\n40", "line 3: this line has 1 more than the cell widths along x"),
        ("10.0 20.0 30.0", "10.0 20.0\n30.0 35.0", "line 4: this line has 1 more"),
        ("40.0 50.0", "40.0 3*50.0 7", "line 4: this line has 3 more"),
        ("E+00\n", "E+00 0\n", "line 7: this line has 1 more than a row of the resistivities"),
        ("-7.5", "-7.5 0", "line 13: this line has 1 more than the origin"),
        ("-7.5\n30.0", "-7.5\n30.0 1", "line 14: this line has 1 more than the rotation"),
        ("-7.5\n30.0", "-7.5\n30.0\nsecond try\n1 2", "line 15: from here on nothing is read"),
    ],
)
def test_what_modem_passes_over_gets_one_notice(tmp_path, caplog, old, new, notice):
    model, plain = read(tmp_path, TEXT.replace(old, new)), read(tmp_path, TEXT)
    assert np.array_equal(model.vector, plain.vector) and model.grid.matches(plain.grid)
    assert model.grid.rotation == 30
    assert [notice in message for message in caplog.messages] == [True]


def test_repeats_are_expanded_only_once_as_an_array(tmp_path):
    tracemalloc.start()
    model = read(tmp_path, "#\n100 100 100 0 LOGE\n100*5.\n100*5.\n100*5.\n10000*0. 990000*2.\n")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2.5 * model.conductivity.nbytes
    assert model.conductivity[7, 3, :2] == pytest.approx(np.exp([0, -2]))
    with pytest.raises(InputError, match="line 7: a value is too large"):
        read(tmp_path, "#\n2 2 2 0 LOGE\n2*5.\n2*5.\n2*5.\n6*1.\n1 9999\n")


def test_a_missing_origin_centres_the_grid(tmp_path):
    assert read(tmp_path, TEXT[: TEXT.index("-5.5")]).grid.origin == (-30, -45, 0)


@pytest.mark.parametrize(("word", "rho"), [("", 3), ("LINEAR", 3), ("LOG10", 1000), ("LOG", 1000)])
def test_scales(tmp_path, word, rho):
    assert 1 / read(tmp_path, f"#\n1 1 1 0 {word}\n1\n1\n1\n3\n").vector == pytest.approx([rho])


def test_decimal_commas(tmp_path):
    with pytest.raises(InputError, match=r'line 3: .*decimal = "comma"'):
        read(tmp_path, TEXT.replace(".", ","))
    assert -np.log(read(tmp_path, TEXT.replace(".", ","), decimal="comma").conductivity) == pytest.approx(
        LN_RHO
    )
    with pytest.raises(InputError, match=r"line 4: '40.000' may be 40 or 40000"):
        read(tmp_path, TEXT.replace(".", ",").replace("40,0 50,0", "40.000 50.000"), decimal="comma")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3 2 2 0", "3 2 2 5", "line 2: .* resistivity indices"),
        ("3 2 2 0", "30000 20000 20000 0", "line 2: .* beyond the limit of 100,000,000 cells"),
        ("3 2 2 0", "3 0 2 0", "line 2: a grid cannot have"),
        ("3 2 2 0", "3 2 3 0", "line 7: expected 3 numbers for the cell widths along z"),
        ("LOGE", "LOG2", "line 2: 'LOG2' should be one of"),
        ("LOGE", "", "line 7: a resistivity is not positive; logarithms need LOGE"),
        ("LOGE", "LOGE VTI", "the file ends early"),
        ("40.0", "0.0", "line 4: the cell widths along y must be positive"),
        ("8.0E+00", "8.0E+03", "line 10: a value is too large for a logarithm"),
        ("8.0E+00", "NaN", "line 10: the resistivities must be finite"),
        (" 5.0E+00", "", "line 10: the resistivities come in rows of 3"),
        ("-5.5", "1 2 3\n-5.5", "line 13: more numbers follow .* the wrong size"),
        ("-5.5 -6.5 -7.5\n30.0", "1 2 3 4 5", "line 13: more numbers follow"),
        ("-5.5 -6.5 -7.5", "1\n2\n3\n4", "line 13: more numbers follow"),
        ("4.0E+00 5", "#NUM! 5", "line 8: this row opens with a spreadsheet's error, '#NUM!'"),
        ("-5.5", "1 2 3\n4 5 6\n-5.5", "the header lacks VTI"),
    ],
)
def test_faults(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, TEXT.replace(old, new))


def test_every_truncation_within_the_values_is_an_error(tmp_path):
    for end in range(TEXT.index("1.2E+01") + 1):
        with pytest.raises(InputError):
            read(tmp_path, TEXT[:end])
    with pytest.raises(InputError, match=r"line 11: .* cut short"):
        read(tmp_path, TEXT[: TEXT.index("1.2E+01") + 3])


@pytest.mark.parametrize("scale", ["LOGE", "LOG10", "LINEAR"])
@pytest.mark.parametrize(
    "others", [[], ["conductivity_z"], ["conductivity_y", "conductivity_z", "permittivity"]]
)
def test_round_trip(tmp_path, scale, others):
    random = np.random.default_rng(0)
    grid = TensorGrid(*(random.uniform(1e-4, 1e7, n) for n in (3, 4, 2)), (1 / 3, -2e7, -0.1), 12.345678)
    properties = {name: np.exp(random.normal(0, 9, grid.shape)) for name in ["conductivity", *others]}
    model = Model(grid, properties, {"comment": "Zürich", "scale": scale})
    WsModel().write(tmp_path / "m", model)
    again = WsModel().read(tmp_path / "m")
    assert again.vector == pytest.approx(model.vector, rel=2e-7, abs=0)
    assert (again.notes, list(again.properties)) == (model.notes, list(properties))
    assert all(np.array_equal(values, again.grid.arrays()[key]) for key, values in grid.arrays().items())


def test_a_vector_is_stored_as_minus_ln_sigma_at_any_size(tmp_path):
    change = read(tmp_path, TEXT, vector=True)
    assert np.array_equal(change.conductivity, -LN_RHO)
    for size in (1e-20, 1e20):
        WsModel(vector=True).write(tmp_path / "v", change.with_vector(size * change.vector))
        assert WsModel(vector=True).read(tmp_path / "v").vector / size == pytest.approx(change.vector)


@given(st.integers(0, len(TEXT)), st.integers(0, 4), st.text("0123456789+-.,*eED #\n²", max_size=4))
def test_a_damaged_file_gives_a_sound_model_or_an_input_error(tmp_path_factory, at, cut, junk):
    with contextlib.suppress(InputError):
        model = read(tmp_path_factory.getbasetemp(), TEXT[:at] + junk + TEXT[at + cut :])
        assert np.all(np.isfinite(model.vector) & (model.vector > 0))
