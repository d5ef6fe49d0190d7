"""ModEM's MT data file."""

import contextlib
import re
from dataclasses import make_dataclass, replace

import numpy as np
import pytest
from file_variants import VARIANTS, saved
from hypothesis import given
from hypothesis import strategies as st

from modem_core.classic.formats.modem_data import ModemData
from modem_core.contracts import DataFunctional, Datum, Site, Survey, Transmitter
from modem_core.errors import InputError
from modem_core.registry import installed

pytest.importorskip("modem_mt3d")
TYPES = installed().data_types("mt3d")

TEXT = """\
# Zürich
# Period(s) Code GG_Lat GG_Lon X(m) Y(m) Z(m) Component Real Imag Error
> Off_Diagonal_Impedance
> exp(-i\\omega t)
> [mV/km]/[nT]
> 30.00
> 47.000 8.000
> 2 2
1.0E+00 006-006 47.100 -8.100 -1000.500 -2000.500 0.000 ZXY 1.5E+00 -2.5E+00 1.0E-01
1.0E+00 006-006 47.100 -8.100 -1000.500 -2000.500 0.000 ZYX -3.5E+00 4.5E+00 2.0E-01
1.0E+01 007 47.200 8.200 10.000 20.000 30.000 ZXY 5.5E+00 -6.5E+00 3.0E-01
# Zürich
# Period(s) Code GG_Lat GG_Lon X(m) Y(m) Z(m) Component Real Imag Error
> Full_Vertical_Components
> exp(+i\\omega t)
> []
> 30.00
> 47.000 8.000
> 1 1
1.0000001E+01 007 47.200 8.200 10.000 20.000 30.000 TY 2.5E-01 -7.5E-01 3.0E-02
"""
TURNED = {"magnetic_azimuths": (30.0, 120.0), "electric_azimuths": (30.0, 120.0)}
SITES = (
    Site("006-006", -1000.5, -2000.5, 0, 47.1, -8.1, **TURNED),
    Site("007", 10, 20, 30, 47.2, 8.2, **TURNED),
)


def read(folder, content, types=TYPES, **options):
    return ModemData(**options).read(saved(folder, content), None, types)


def block(kind, rows, sign="+", units="[]"):
    header = f"#\n#\n> {kind}\n> exp({sign}i\\omega t)\n> {units}\n> 0\n> 0 0\n> 1 1\n"
    return header + "".join(f"1 A 0 0 0 0 0 {row}\n" for row in rows)


def written(folder, survey, **options):
    ModemData(**options).write(folder / "out", None, survey)
    return (folder / "out").read_text()


def same(one, other):
    mine, theirs = (
        [datum._replace(value=0, error=0, line=0) for datum in each.data()] for each in (one, other)
    )
    return mine == theirs and np.allclose([one.values, one.errors], [other.values, other.errors], 1e-7, 0)


OWN_VARIANTS = {
    "plain": str,
    "wrong counts": lambda text: text.replace("> 2 2", "> 99999999999 0"),
    "15 columns": lambda text: re.sub(r"(E-0[12])\n", r"\1 0.000 90.000 0.000 90.000\n", text),
    "azimuths in the rows": lambda text: re.sub(r"(E-0[12])\n", r"\1 20\n", text.replace("> 30.00", "> 10")),
    "15 touching columns": lambda text: re.sub(r"(E-0[12])\n", r"\1-0.000 90.000-0.000 90.000\n", text),
    "commas in the header": lambda text: text.replace("47.000 8.000", "47,8").replace("> 2 2", "> 2,2"),
    "no origin": lambda text: text.replace("> 47.000 8.000\n", ""),
    "an elevation": lambda text: text.replace("47.000 8.000", "47.000 8.000 -67.00"),
    "bare comments": lambda text: re.sub("#.*", "#", text),
    "no comments": lambda text: re.sub("#.*\n", "", text),
    "blanks after >": lambda text: text.replace("> ", ">     "),
    "abbreviations": lambda text: text.replace("Off_Diagonal_Impedance", "ZOFFDIAG"),
    "a class of source": lambda text: text.replace("> Off", "+ MT\n> Off"),
    "an unsigned exponent": lambda text: text.replace("exp(+i", "exp(i"),
    "an empty block": lambda text: block("Phase_Tensor", []) + text + block("Full_Impedance", []),
    "a row twice": lambda text: text + text.splitlines()[-1],
}


@pytest.mark.parametrize("variant", (VARIANTS | OWN_VARIANTS).values(), ids=[*(VARIANTS | OWN_VARIANTS)])
def test_si_units_and_the_plus_sign_however_the_file_is_saved(tmp_path, variant):
    survey = read(tmp_path, variant(TEXT))
    assert survey.values.view(complex).tolist() == [1500 + 2500j, -3500 - 4500j, 5500 + 6500j, 0.25 - 0.75j]
    assert survey.errors[::2] == pytest.approx([100, 200, 300, 0.03])
    assert survey.receivers == SITES
    assert survey.transmitters == (Transmitter(1.0), Transmitter(10.0))
    assert [datum.component for datum in survey.data()] == ["ZXY", "ZYX", "ZXY", "TY"]


def test_a_file_is_written_as_it_was_read_with_the_11_columns_that_mtpy_needs(tmp_path):
    survey = read(tmp_path, TEXT)
    text = written(tmp_path, survey)
    assert text.splitlines()[:8] == TEXT.splitlines()[:8]
    assert {len(line.split()) for line in text.splitlines() if line[0] not in "#>"} == {11}
    assert same(read(tmp_path, text), survey)
    assert survey.lines[::2].tolist() == [9, 10, 11, 20]


@pytest.mark.parametrize(
    ("old", "new", "notice"),
    [
        ("E-01\n", "E-01 noisy at night\n", "line 9: remarks at the end of a row"),
        ("3.0E-02\n", "3.0E-02\nEND\n", "line 21: lines of text among the data"),
        ("1.0E+01 007", "#1 9 0 0 0 0 0 ZXY 1 1 1\n1.0E+01 007", "line 11: rows that are commented out"),
        ("> 30.00\n> 47.000 8.000\n> 1", "> 30.00 0\n> 47.000 8.000\n> 1", "line 17: the first number is"),
        ("> [mV/km]/[nT]", "> in [mV/km]/[nT]", None),
    ],
)
def test_what_modem_passes_over_gets_one_notice(tmp_path, caplog, old, new, notice):
    assert same(read(tmp_path, TEXT.replace(old, new)), read(tmp_path, TEXT))
    assert [notice in message for message in caplog.messages] == [True] * bool(notice)


@pytest.mark.parametrize("name", ["#7", "!7", "#"])
def test_a_code_may_begin_like_a_comment(tmp_path, caplog, name):
    survey = read(tmp_path, TEXT.replace(" 007 ", f" {name} ").replace("E-02\n", "E-02 # 1 remark\n"))
    assert survey.receivers[1].name == name and "is read as a name" in caplog.text
    assert same(read(tmp_path, written(tmp_path, survey)), survey)


def test_codes_in_a_legacy_code_page(tmp_path, caplog):
    content = TEXT.replace("ü", "u").replace(" 007 ", " Урал7 ").encode("cp1251")
    assert read(tmp_path, content, encoding="cp1251").receivers[1].name == "Урал7" and not caplog.text
    read(tmp_path, content)
    assert "line 11" in caplog.text and "cp1251 gives 'Урал7'" in caplog.text


def test_short_periods_stay_apart(tmp_path):
    text = TEXT.replace("1.0E+00 006", "1.0E-05 006").replace("1.0E+01 007", "1.05E-05 007")
    assert len(read(tmp_path, text).transmitters) == 3


@pytest.mark.parametrize(
    ("units", "factor"),
    [("[V/m]/[T]", 1), ("Ohm", 795774.7), ("[V/m]/[A/m]", 795774.7), ("ohm", 795774.7), ("[]", 1)],
)
def test_units(tmp_path, units, factor):
    survey = read(tmp_path, block("Z", ["ZXY 2 4 0.5"], units=units))
    assert [*survey.values, survey.errors[0]] == pytest.approx(np.array([2, 4, 0.5]) * factor)


def test_errors_that_mtpy_left_in_field_units(tmp_path, caplog):
    survey = read(tmp_path, block("Z", [f"ZXY {20 / 796} {20 / 796} 1.0"], units="ohm"))
    assert [survey.values[0], survey.errors[0]] == pytest.approx([2e4, 1e3], rel=1e-3)
    assert "errors are read as [mV/km]/[nT]" in caplog.text


def test_rows_that_disagree_are_asked_about(tmp_path):
    text = block("T", ["TX 1 1 1", "TY 2 2 1", "TX 3 3 1"])
    with pytest.raises(InputError, match=r'line 11: .* duplicate of line 9.*duplicates = "last"'):
        read(tmp_path, text)
    assert read(tmp_path, text, duplicates="first").values[::2].tolist() == [1, 2]
    assert read(tmp_path, text, duplicates="last").values[::2].tolist() == [2, 3]


def test_decimal_commas_are_asked_about(tmp_path):
    with pytest.raises(InputError, match='decimal = "comma"'):
        read(tmp_path, TEXT.replace(".", ","))
    assert same(read(tmp_path, TEXT.replace(".", ","), decimal="comma"), read(tmp_path, TEXT))


RHO_PHASE = [
    ("main", "+", ["RHOYX 100 10", "PHSXY 40 2", "PHSYX -130 2"]),
    ("main", "-", ["RHOYX 100 10", "PHSXY -40 2", "PHSYX 130 2"]),
    ("older", "-", [f"RHOYX 100 {np.exp(0.1)}", "PHSXY 40 2", "PHSYX 50 2"]),
    ("ln", "-", [f"RHOYX {np.log(100)} 0.1", "PHSXY 40 2", "PHSYX 50 2"]),
]


@pytest.mark.parametrize(("form", "sign", "rows"), RHO_PHASE)
def test_the_forms_of_resistivity_and_phase(tmp_path, form, sign, rows):
    text = block("Off_Diagonal_Rho_Phase", rows, sign)
    if form != "main":
        with pytest.raises(InputError, match=r'line 3: .* three forms .*rho_phase = "main"'):
            read(tmp_path, text)
    survey = read(tmp_path, text, rho_phase=None if form == "main" else form)
    assert survey.values == pytest.approx([2, np.radians(40), np.radians(-130)])
    assert survey.errors == pytest.approx([0.1 / np.log(10), np.radians(2), np.radians(2)])

    # Our own file keeps the form, and says which it is.
    again = written(tmp_path, survey)
    assert float(again.splitlines()[-1].split()[8]) == pytest.approx(float(rows[-1].split()[1]))
    assert same(read(tmp_path, again), survey)


def test_templates_of_zeros(tmp_path):
    survey = read(tmp_path, block("RP", ["RHOXY 0 0", "PHSXY 0 0"]) + block("Z", ["ZXX 0 0 0"]))
    assert len(survey) == 4 and not survey.values.any() and not survey.errors.any()


@pytest.mark.parametrize("azimuths", ["10 100 20 110", "10 20 100 110"], ids=["as read", "as ModEM writes"])
def test_azimuths_of_real_rows(tmp_path, azimuths):
    (site,) = read(tmp_path, block("PT", [f"PTXX 1 1 {azimuths}"])).receivers
    assert (site.magnetic_azimuths, site.electric_azimuths) == ((10, 100), (20, 110))


@pytest.mark.parametrize(
    ("azimuths", "own", "base"),
    [
        ("", (0, 90), (0, 90)),
        ("5 7", (5, 95), (7, 97)),
        ("5 80 7", (5, 80), (7, 97)),
        ("5 80 7 99", (5, 80), (7, 99)),
    ],
)
def test_interstation_rows(tmp_path, azimuths, own, base):
    survey = read(tmp_path, block("M", [f"B-1 1.5 -2.5 3 4 5 MXY 1 2 3 {azimuths}"]))
    (site,) = survey.receivers
    assert (site.magnetic_azimuths, site.reference.magnetic_azimuths) == (own, base)
    assert (site.reference.name, site.reference.y) == ("B-1", 4)
    assert same(read(tmp_path, written(tmp_path, survey)), survey)


def test_a_survey_from_python_with_a_type_of_its_own(tmp_path):
    class Determinant(DataFunctional):
        name, methods, is_complex = "Determinant", ("mt3d",), False
        components, logarithms, angles = ("Rho", "Phase"), ("Rho",), ("Phase",)

        def evaluate(self, fields):
            raise NotImplementedError

    types = {**TYPES, "Determinant": Determinant()}
    sites = [Site("A", 1 / 3, -2e7, 1e-4, 45.123456789, electric_azimuths=(3.0, 88.0)), Site("B")]
    random = np.random.default_rng(0)
    survey = Survey.of(
        Datum(Transmitter(np.pi * 1e-6), kind, site, name, complex(*random.normal(size=2)), 0.1)
        for kind in types.values()
        for site in ([replace(sites[1], reference=Site("C", 5.0))] if kind.needs_reference else sites)
        for name in kind.components
    )
    assert same(read(tmp_path, written(tmp_path, survey), types), survey)


def test_data_without_periods_are_refused(tmp_path):
    gate = make_dataclass("Gate", ["time"], frozen=True)(1e-3)
    with pytest.raises(InputError, match="need a period for every datum"):
        written(tmp_path, Survey.of([Datum(gate, TYPES["Phase_Tensor"], Site("A"), "PTXX", 1, 1)]))


def test_names_with_blanks_are_written_so_that_they_read_back(tmp_path):
    survey = Survey.of([Datum(Transmitter(1.0), TYPES["Phase_Tensor"], Site("AB 12, north"), "PTXX", 1, 1)])
    assert read(tmp_path, written(tmp_path, survey)).receivers[0].name == "AB_12__north"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "Off_Diagonal_Imp",
            "Off_Diagnal_Imp",
            "line 3: unknown data type .*did you mean 'Off_Diagonal_Impedance'",
        ),
        ("> exp(-i\\omega t)\n", "", "line 4: expected exp"),
        ("[mV/km]/[nT]", "[nT]", r"line 5: '\[nT\]' is no unit of Off_Diagonal_Impedance"),
        (
            "> 30.00\n> 47.000 8.000\n> 2",
            "> 47.000 8.000\n> 2",
            "line 6: expected one number, the orientation",
        ),
        ("ZYX", "ZXX", "line 10: 'ZXX' stands where a component .* ZXY ZYX"),
        ("4.5E+00 2.0E-01", "4.5E+00", "line 10: .* has 11 columns .* this one has 10"),
        ("4.5E+00", "nan", "line 10: site 006-006, ZYX at 1 s: a number is not finite"),
        ("4.5E+00", "********", r"line 10: '\*+' is not a number"),
        ("2.0E-01", "-2.0E-01", "line 10: .* the error must not be negative"),
        ("2.0E-01", "2.0E-01 10 10", "line 10: the azimuths .* are parallel"),
        ("1.0E+01 007", "#DIV/0! 007", "line 11: this row opens with a spreadsheet's error"),
        ("1.0E+01 007", "0 007", "line 11: .* the period must be positive"),
        ("1.0E+01 007 47.200", "1.0E+01 007 47N", r"line 11: '47N' is not a number \(the site's latitude\)"),
        (TEXT[: TEXT.index("1.0E+00")], "", "line 1: this row has no header"),
    ],
)
def test_faults(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, TEXT.replace(old, new, 1))


@given(st.integers(0, len(TEXT)), st.integers(0, 9), st.text("0123456789+-.,eEZ #>\n", max_size=4))
def test_a_damaged_file_gives_sound_data_or_an_input_error(tmp_path_factory, at, cut, junk):
    with contextlib.suppress(InputError):
        survey = read(tmp_path_factory.getbasetemp(), TEXT[:at] + junk + TEXT[at + cut :])
        assert np.all(np.isfinite(survey.values) & (survey.errors >= 0))
