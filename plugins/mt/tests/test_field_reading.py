"""EDI and EMTF XML files, and what is done to one site's data."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from field_files import FREQUENCIES, dyke, half_space, write_edi
from hypothesis import given
from hypothesis import strategies as st

from modem_core.errors import InputError
from modem_mt.field.reading import read_folder, read_sounding
from modem_mt.field.sounding import Sounding

mt_metadata = pytest.importorskip("mt_metadata")
SHIPPED = Path(mt_metadata.__file__).parent / "data"
SAMPLES = SHIPPED / "transfer_functions"


def read(path, told=None):
    return read_sounding(path, ([] if told is None else told).append)


def sounding(impedance, tipper=None):
    tipper = np.full((len(impedance), 2), np.nan) if tipper is None else tipper
    values = np.concatenate([impedance, tipper[:, None]], axis=1).astype(complex)
    periods = 1 / FREQUENCIES[: len(values)]
    return Sounding("a", 1, 1, 0, periods, values, np.zeros(values.shape), np.zeros((len(values), 2)))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "path", sorted([*SHIPPED.rglob("*.edi"), *SHIPPED.rglob("*.xml")]), ids=lambda path: path.name
)
def test_every_shipped_sample_is_imported_or_refused_with_its_cause(path):
    from mt_metadata.transfer_functions import TF

    if path.parent != SAMPLES or path.name == "tf_edi_no_error.edi":
        with pytest.raises(
            InputError, match="gives no position" if path.parent == SAMPLES else "no transfer functions"
        ):
            read(path)
        return
    ours = read(path)
    if path.name in ("example.xml", "tf_edi_rho_only.edi"):
        # One site in two forms, which the library refuses or misreads. The numbers are the EDI file's own.
        assert ours.present.sum() == 56
        assert ours.apparent_resistivities()[0] == pytest.approx(np.sqrt(0.2818635 * 0.258177), rel=1e-5)
        assert np.angle(ours.values[0, [0, 1], [1, 0]], deg=True) == pytest.approx(
            [35.75853, 36.69456 - 180], abs=1e-3
        )
        return

    theirs = TF(path)
    theirs.read()
    order, held = np.argsort(theirs.period), ours.present
    assert (ours.latitude, ours.longitude) == pytest.approx((theirs.latitude, theirs.longitude))
    assert ours.periods == pytest.approx(theirs.period[order])
    assert held[:, :2].mean() > 0.97 and held[:, 2].any() == theirs.has_tipper()
    parts = [(slice(0, 2), 1000, theirs.impedance, theirs.impedance_error)]
    parts += [(slice(2, 3), 1, theirs.tipper, theirs.tipper_error)] * theirs.has_tipper()
    for rows, unit, values, errors in parts:
        for mine, other in ((ours.values, values), (ours.errors, errors)):
            expected = unit * np.nan_to_num(other.values[order])
            assert mine[:, rows][held[:, rows]] == pytest.approx(expected[held[:, rows]], rel=1e-9)


def test_stated_angles_are_kept():
    angles = {"test.edi": 5, "tf_edi_rho_only.edi": 20, "tf_edi_spectra_in.edi": 107, "NMX20.xml": 0}
    assert {name: np.unique(read(SAMPLES / name).azimuths).item() for name in angles} == angles


@pytest.mark.parametrize(
    "channels", [("EY", "HX", "EX", "HY"), ("HX", "HY", "HZ"), ("EX", "EY", "HX", "HY", "HZ")]
)
def test_spectra_of_any_channels_in_any_order(tmp_path, channels):
    random = np.random.default_rng(0)
    truth, field = (random.normal(size=size) + 1j * random.normal(size=size) for size in ((3, 2), (2, 50)))
    signals = dict(zip(("HX", "HY", "EX", "EY", "HZ"), [*field, *truth @ field], strict=True))
    rows = np.array([signals[name] for name in channels])
    cross = rows @ rows.conj().T
    packed = np.tril(cross.real) - np.triu(cross.imag, 1)
    text = ">HEAD\nLAT=1\nLONG=2\n>=DEFINEMEAS\n"
    text += "".join(f">{name[0]}MEAS ID={n}.1 CHTYPE={name}\n" for n, name in enumerate(channels))
    text += f">=SPECTRASECT\n//{len(channels)}\n" + " ".join(f"{n}.1" for n in range(len(channels)))
    text += "\n>SPECTRA FREQ=2 ROTSPEC=0 AVGT=50\n" + " ".join(map(str, packed.ravel())) + "\n>END"
    (tmp_path / "a.edi").write_text(text)
    expected = truth * [[1000], [1000], [1]]
    expected[[name not in channels for name in ("EX", "EY", "HZ")]] = np.nan
    np.testing.assert_allclose(read(tmp_path / "a.edi").values[0], expected, rtol=1e-9)


def test_xml_in_the_sensors_axes_and_the_other_sign_of_time(tmp_path):
    impedance = dyke(30)[0][0]
    electric, magnetic = (
        np.array([[np.cos(a), np.sin(a)] for a in np.radians(pair)]) for pair in ((10, 80), (-5, 85))
    )
    measured = (electric @ impedance @ np.linalg.inv(magnetic)).conj()
    values = "".join(
        f'<value output="E{"xy"[i]}" input="H{"xy"[j]}">{measured[i, j].real} {measured[i, j].imag}</value>'
        for i, j in np.ndindex(2, 2)
    )
    (tmp_path / "a.xml").write_text(
        r"""<EM_TF><Site><Id>R&D</Id><Location><Latitude>1</Latitude><Longitude>2</Longitude></Location>
        <Orientation>sitelayout</Orientation></Site>
        <ProcessingInfo><SignConvention>exp(- i\omega t)</SignConvention></ProcessingInfo><SiteLayout>
        <InputChannels><Magnetic name="Hx" orientation="-5"/><Magnetic name="Hy" orientation="85"/></InputChannels>
        <OutputChannels><Electric name="Ex" orientation="10"/><Electric name="Ey" orientation="80"/>
        </OutputChannels></SiteLayout>"""
        f'<Data><Period value="1"><Z>{values}</Z></Period></Data></EM_TF>'.replace("        ", "")
    )
    found = read(tmp_path / "a.xml")
    assert found.name == "R&D" and not found.present[0, 2].any()
    np.testing.assert_allclose(found.values[0, :2], 1000 * impedance)


@pytest.mark.parametrize(
    ("text", "angle"),
    [("-30:12:60.00", -30.216667), ("-0:30:00", -0.5), ("+12:30", 12.5), ("30:30:00S", -30.5)],
)
def test_coordinate_spellings(tmp_path, text, angle):
    assert read(write_edi(tmp_path / "a.edi", text, impedance=half_space())).latitude == pytest.approx(angle)


def test_rising_and_falling_frequencies_give_the_same_data(tmp_path):
    impedance, tipper = dyke(20)
    columns = {
        "frequencies": FREQUENCIES,
        "impedance": impedance,
        "tipper": tipper * FREQUENCIES[:, None],
        "zrot": np.arange(9.0),
    }
    falling = read(write_edi(tmp_path / "a.edi", **columns))
    rising = read(write_edi(tmp_path / "b.edi", **{key: each[::-1] for key, each in columns.items()}))
    assert falling.values[:, 2] == pytest.approx(columns["tipper"])
    for name in ("periods", "values", "errors", "azimuths"):
        assert np.array_equal(getattr(rising, name), getattr(falling, name))


def test_without_zrot_the_data_are_in_the_sensors_axes(tmp_path):
    found = read(write_edi(tmp_path / "a.edi", impedance=dyke(0)[0], azimuth=30))
    np.testing.assert_allclose(found.turned_to(0).values[:, :2], 1000 * dyke(30)[0], rtol=1e-7)


def test_faulty_files_are_named_and_the_rest_are_read(tmp_path):
    good = write_edi(tmp_path / "a.edi", impedance=half_space()).read_text()
    for name, text in {
        "copy.edi": good,
        "cut.edi": good[: good.index(">ZYXI") + 60],
        "junk.edi": good.replace("1.000000000E+02", "1.0OO"),
        "nowhere.edi": re.sub("L(AT|ONG)=.*", "", good),
        "notes.txt": "",
        "broken.xml": "<EM_TF>\n<Site>",
    }.items():
        (tmp_path / name).write_text(text)
    write_edi(tmp_path / "twin.edi", -31, name="a", impedance=-half_space())
    told = []
    assert [each.name for each in read_folder(tmp_path, told.append)] == ["a", "a_2"]
    for expected in (
        "dropped copy.edi: it repeats a.edi",
        "dropped cut.edi, line 27: >ZYXI has 3 values for 9 frequencies",
        "dropped junk.edi, line 12: '1.0OO' in >FREQ is not a number",
        "dropped nowhere.edi: it gives no position",
        "dropped notes.txt: it is not an .edi or .xml file",
        "dropped broken.xml, line 2: its XML is damaged",
        "twin.edi: most phases of ZXY are out of their quadrant",
        "twin.edi: the site 'a' is now called a_2",
    ):
        assert any(line.startswith(expected) for line in told), (expected, told)


@given(st.integers(0, 2500), st.integers(0, 300), st.text(">=/!*:\n 0-.EZ", max_size=6))
def test_a_damaged_edi_is_read_or_refused_by_name(tmp_path_factory, start, count, insert):
    path = write_edi(tmp_path_factory.getbasetemp() / "damaged.edi", impedance=dyke(10)[0])
    text = path.read_text()
    path.write_text(text[:start] + insert + text[start + count :])
    try:
        found = read(path)
    except InputError as error:
        assert error.path == path
    else:
        assert found.present.any() and np.all(np.diff(found.periods) > 0) and np.all(found.errors >= 0)


def test_a_dyke_in_its_own_frame_has_no_diagonal():
    turned = sounding(*dyke(30)).turned_to(30).values
    assert np.abs(turned[:, [0, 1, 2], [0, 1, 0]]).max() < 1e-12
    assert np.angle(turned[:, 0, 1], deg=True) == pytest.approx(60) and turned[:, 2, 1] == pytest.approx(
        0.3 - 0.1j
    )


@given(st.floats(-360, 360))
def test_turning_there_and_back_restores_the_data(angle):
    original = sounding(*dyke(17))
    np.testing.assert_allclose(original.turned_to(angle).turned_to(0).values, original.values, atol=1e-11)


def test_a_quarter_turn_swaps_the_errors():
    original = sounding(*dyke(17))
    original = replace(original, errors=original.errors + np.arange(1, 7).reshape(3, 2))
    assert original.turned_to(90).errors[0] == pytest.approx(np.array([[4, 3], [2, 1], [6, 5]]))


def test_interpolation_is_exact_for_a_half_space_and_never_extrapolates():
    impedance = half_space()
    impedance[3:6, 1, 0] = np.nan
    periods = np.array([0.009, 0.01, 0.05, 2.0, 77.0, 101.0])
    found = sounding(impedance).at(periods)
    assert found.present[:, 0, 1].tolist() == [False, True, True, True, True, False]
    assert found.present[:, 1, 0].tolist() == [False, True, True, False, True, False]
    assert found.values[1:5, 0, 1] == pytest.approx(half_space(100, 1 / periods[1:5])[:, 0, 1])


@pytest.mark.parametrize(("of", "upper", "lower"), [("row", 0.5, 0.05), ("mean", 0.158114, 0.158114)])
def test_error_floors(of, upper, lower):
    plain = sounding(np.array([[[0.1, 10], [1, 0.1]]] * 2), np.full((2, 2), 0.2))
    floored = replace(plain, errors=plain.errors + np.array([0, 7])[:, None, None]).with_floors(
        0.05, of, 0.03
    )
    assert floored.errors[0].ravel() == pytest.approx([upper, upper, lower, lower, 0.03, 0.03], rel=1e-5)
    assert np.all(floored.errors[1] == 7)
