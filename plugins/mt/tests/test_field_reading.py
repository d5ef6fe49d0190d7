"""Field files of each format, against mt_metadata and against tensors built from a known earth."""

import re
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from field_files import FREQUENCIES, dyke, half_space, write_edi
from field_formats import TRUTH, WRITERS, ZMM_ERRORS, measured, write_xml

from modem_core.errors import InputError
from modem_mt.field.reading import read_file

pytest.importorskip("pyproj")
LIBRARY = find_spec("mt_metadata")
SAMPLES = Path(LIBRARY.origin if LIBRARY else "/absent/x").parent / "data" / "transfer_functions"


def read(path, told=None):
    (sounding,) = read_file(path, ([] if told is None else told).append)
    return sounding


def from_north(sounding):
    declination = sounding.declination if sounding.north == "geomagnetic" else 0
    return replace(sounding, azimuths=sounding.azimuths + declination).turned_to(0)


def edited(path, *changes):
    text = path.read_text()
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        text, count = re.subn(old, new, text)
        assert count, old
    path.write_text(text)
    return path


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "path",
    sorted(path for path in SAMPLES.glob("*.*") if path.suffix not in (".py", ".txt")),
    ids=lambda path: path.name,
)
def test_the_samples_of_mt_metadata_are_read_as_it_reads_them(path):
    ours = read(path)
    if path.name in ("example.xml", "tf_edi_rho_only.edi"):
        # One site in two forms, which the library refuses or misreads. The numbers are the EDI file's own.
        assert np.isfinite(ours.values).sum() == 56
        assert ours.apparent_resistivities()[0] == pytest.approx(np.sqrt(0.2818635 * 0.258177), rel=1e-5)
        assert np.angle(ours.values[0, [0, 1], [1, 0]], deg=True) == pytest.approx(
            [35.75853, 36.69456 - 180], abs=1e-3
        )
        return
    from mt_metadata.transfer_functions import TF

    theirs = TF(path)
    theirs.read()
    order, held = np.argsort(theirs.period), np.isfinite(ours.values)
    assert np.nan_to_num([ours.latitude, ours.longitude]) == pytest.approx(
        [theirs.latitude, theirs.longitude]
    )
    assert ours.periods == pytest.approx(theirs.period[order])
    assert held[:, 2].any() == theirs.has_tipper() and held[:, :2].any() == theirs.has_impedance()
    parts = [(slice(0, 2), 1000, theirs.impedance, theirs.impedance_error)] * theirs.has_impedance()
    parts += [(slice(2, 3), 1, theirs.tipper, theirs.tipper_error)] * theirs.has_tipper()
    # Of .avg files we take |Z| from the rounded resistivity, and the library's errors have the wrong unit.
    is_avg = path.suffix == ".avg"
    for rows, unit, values, errors in parts:
        assert held[:, rows].sum() >= np.sum((np.abs(values.values) > 0) & (np.abs(values.values) < 1e30))
        for mine, other in ((ours.values, values), (ours.errors, errors))[: 2 - is_avg]:
            expected = unit * np.nan_to_num(other.values[order])
            assert mine[:, rows][held[:, rows]] == pytest.approx(
                expected[held[:, rows]], rel=3e-4 if is_avg else 1e-6
            )


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_site(tmp_path, suffix):
    """The sensors stand at 25°, which each format says in its own way."""
    found = from_north(read(WRITERS[suffix](tmp_path / f"a{suffix}", 25)))
    assert (found.name, found.latitude, found.longitude) == (
        "elm",
        pytest.approx(-30.5),
        pytest.approx(-70.25),
    )
    assert found.periods == pytest.approx(1 / FREQUENCIES, rel=1e-6)
    np.testing.assert_allclose(found.values, TRUTH, rtol=1e-5)
    own = read(tmp_path / f"a{suffix}")
    np.testing.assert_allclose(
        own.errors / (ZMM_ERRORS if suffix == ".zmm" else 0.02 * np.abs(own.values)), 1, rtol=1e-4
    )


@pytest.mark.parametrize("suffix", [".edi", ".xml", ".zmm", ".avg"])
@pytest.mark.parametrize("bearings", [(10, 75, -5, 100), (180, 90, 0, 90), (40, -50, 40, -50)])
def test_each_channel_has_its_own_direction(tmp_path, suffix, bearings):
    found = from_north(read(WRITERS[suffix](tmp_path / f"a{suffix}", bearings)))
    np.testing.assert_allclose(found.values, TRUTH, rtol=1e-5)


@pytest.mark.parametrize(
    ("dipoles", "notice"),
    [
        ("X=50 X2=-50\n>EMEAS CHTYPE=EY Y=-50 Y2=50", "reversed or swapped"),
        ("Y=-50 Y2=50\n>EMEAS CHTYPE=EY X=-50 X2=50", "reversed or swapped"),
        ("X=-50 X2=50\n>EMEAS CHTYPE=EY X=22.4 Y=-44.7 X2=-22.4 Y2=44.7", None),
        ("X=0 X2=0\n>EMEAS CHTYPE=EY X=0 Y=0 X2=0 Y2=0\n>HMEAS CHTYPE=HY AZM=0", None),
    ],
)
def test_a_layout_that_writers_only_fill_in_does_not_turn_the_data(tmp_path, dipoles, notice):
    path = write_edi(tmp_path / "a.edi", impedance=dyke(20)[0])
    told = []
    found = read(edited(path, ">=MTSECT", f">EMEAS CHTYPE=EX {dipoles}\n>=MTSECT"), told).turned_to(0)
    np.testing.assert_allclose(found.values[:, :2], 1000 * dyke(20)[0], rtol=1e-7)
    assert any(notice in line for line in told) if notice else not told


@pytest.mark.parametrize(
    ("impedance", "tipper", "more", "angles"),
    [
        ("ROT=30.0", "ROT=-12", "", (30, -12)),
        ("ROT = 3.0E+01", "", "", (30, 30)),
        ("\n ROT=30", "ROT=NORTH", "", (30, 0)),
        ("ROT=NONE", "ROT=TROT", ">TROT.EXP //9\n" + "7 " * 9, (50, 7)),
        ("ROT=MINE", "ROT=TROT", ">MINE\n" + "8 " * 9, (8, 8)),
        ("", "ROT=NONE", ">ZROT //9 " + "9 " * 9, (9, 50)),
    ],
)
def test_the_angles_of_edi_blocks(tmp_path, impedance, tipper, more, angles):
    path = write_edi(tmp_path / "a.edi", impedance=dyke(0)[0], tipper=dyke(10)[1], azimuth=50)
    edited(path, r"(>Z\S+)", rf"\1 {impedance}", r"(>T\S+)", rf"\1 {tipper}", ">END", f"{more}\n>END")
    assert np.all(read(path).azimuths[:, 1:, 0] == angles)


@pytest.mark.parametrize(
    "changes",
    [
        (r"(>ZXYR.*)\n", r"\1 "),
        (r"(>ZXYR.*)\n(\S+) ", r"\1\n! a remark\n\2 ! another !\n>! a third !\n"),
        (r"(>ZXYR) //", r"!---- bare ----!\n\1\n  ROT=NORTH\n  //"),
        (r"(\d)\.(\d+E)", r"\1,\2"),
        (r"(\d) (-?\d\.\d{9})", r"\1, \2"),
        (r"(\d)E([+-])", r"\1D\2", r"(\d) -", r"\1-"),
        (r">[A-Z=.]+", lambda found: " " + found[0].lower()),
        (">END\n", ">END\n\0\0\0", ">INFO", ">INFO\n a\0b\n>LATITUDE = 3"),
    ],
)
def test_the_spellings_of_edi_blocks(tmp_path, changes):
    path = write_edi(tmp_path / "a.edi", impedance=dyke(20)[0])
    np.testing.assert_allclose(read(edited(path, *changes)).values[:, :2], 1000 * dyke(20)[0], rtol=1e-8)


@pytest.mark.parametrize(
    ("where", "unit", "size"),
    [
        (">INFO", "UNITS=ohm", 4e-4 * np.pi),
        (">INFO", 'UNITS="[V/m]/[T]"', 1000),
        (">=DEFINEMEAS", "transfer_function.units = ohms", 4e-4 * np.pi),
        (">INFO", "UNITS=milliVolt per kilometer per nanoTesla", 1),
        (">FREQ", "UNITS=V/A", 4e-4 * np.pi),
    ],
)
def test_edi_units(tmp_path, where, unit, size):
    path = edited(write_edi(tmp_path / "a.edi", impedance=size * half_space(32)), where, f"{unit}\n{where}")
    assert read(path).apparent_resistivities() == pytest.approx(32)


def test_hertz_and_feet(tmp_path):
    path = write_xml(tmp_path / "a.xml", 0)
    edited(path, r'value="(\S+)" units="secs"', lambda found: f'value="{1 / float(found[1])}" units="Hz"')
    found = read(edited(path, 'units="meters"', 'units="feet"'))
    assert found.periods == pytest.approx(1 / FREQUENCIES) and found.elevation == pytest.approx(304.8)
    path = write_edi(tmp_path / "a.edi", elevation="1000\nUNITS=feet", impedance=half_space())
    assert read(path).elevation == pytest.approx(304.8)


def test_xml_with_no_orientation_is_in_the_sites_layout(tmp_path):
    told = []
    found = read(
        edited(write_xml(tmp_path / "a.xml", (35, 125) * 2), "<Orientation.*</Orientation>", ""), told
    )
    np.testing.assert_allclose(found.turned_to(0).values, TRUTH, rtol=1e-6)
    assert "site's layout, Hx at 35°" in told[0]


@pytest.mark.parametrize(
    ("suffix", "old", "new", "cause", "points"),
    [
        (".edi", r"(>ZXYI.*\n\S+) \S+", r"\1 1.0E+32", "empty", [[1, 0, 1]]),
        (".edi", r"(>ZXY[RI].*\n\S+) \S+", r"\1 0.0", "empty", [[1, 0, 1]]),
        (".edi", r"(>TX[RI].*\n\S+) \S+", r"\1 -999", "empty", [[1, 2, 0]]),
        (".j", r"(ZYX.*\n9\n.*) 1\n", r"\1 -1\n", "rejected", [[0, 1, 0]]),
        (".avg", r"(Cmp=Zyy\n.*\n.*\n)2", r"\g<1>1", "skipped", [[0, 1, 1]]),
        (
            ".xml",
            "</Site>",
            "<DataQualityNotes><GoodToPeriod>50</GoodToPeriod></DataQualityNotes></Site>",
            "rates as good",
            [[8, *element] for element in np.ndindex(3, 2)],
        ),
    ],
)
def test_a_sounding_says_which_points_are_masked_and_why(tmp_path, suffix, old, new, cause, points):
    found = read(edited(WRITERS[suffix](tmp_path / f"a{suffix}", 0), old, new))
    ((why, mask),) = found.masks.items()
    assert cause in why and np.argwhere(mask).tolist() == points and np.array_equal(found.present, ~mask)


def test_a_site_that_is_rated_poor_with_no_good_periods_is_refused(tmp_path):
    path = write_xml(tmp_path / "a.xml", 0)
    with pytest.raises(InputError, match="rates the site as poor"):
        read(edited(path, "</Site>", "<DataQualityNotes><Rating>1</Rating></DataQualityNotes></Site>"))


def test_the_other_sign_of_time_shows_in_the_phases_but_a_missing_calibration_is_not_taken_for_it(tmp_path):
    told = []
    found = read(write_edi(tmp_path / "a.edi", impedance=dyke(10)[0].conj()), told)
    assert found.values[:, :2] == pytest.approx(1000 * dyke(10)[0]) and "conjugated" in told.pop()
    raw = half_space() / (1j * FREQUENCIES[:, None, None])
    assert read(write_edi(tmp_path / "b.edi", impedance=raw), told).values[:, :2] == pytest.approx(1000 * raw)
    assert "out of their quadrant" in told.pop()


def test_j_files_with_resistivities_frequencies_and_a_wrong_label(tmp_path):
    rows = {"RXY": "-4 20 45 21 19 47 43 1 1", "RYX": "-4 20 -135 21 19 -133 -137 1 1"}
    for more in ({}, {"ZXY S.I.": "0.25 14.1421 14.1421 0.69813 1"}):
        blocks = "".join(f"{title}\n1\n{row}\n" for title, row in (rows | more).items())
        (tmp_path / "a.dat").write_text(
            f"# remark\n>AZIMUTH = 0\n>LATITUDE = 1\n>LONGITUDE = 2\nelm 0\n{blocks}"
        )
        found = read(tmp_path / "a.dat")
        assert found.periods == [0.25] and found.errors[0, 0, 1] == pytest.approx(698.13, rel=1e-4)
        assert found.values[0, [0, 1], [1, 0]] == pytest.approx(
            np.array([1, -1]) * (14142 + 14142j), rel=1e-4
        )


def test_an_older_avg_file_holds_a_line_of_sites(tmp_path):
    rows = "".join(f" 2 {at}.0 {f} ExHy 5 100 785.4 4 20\n" for at in (100, 150) for f in (8, 4))
    (tmp_path / "a.AVG").write_text(
        f"\\ AMTAVG\nskp Station Freq Comp Amps Resistivity Phase %Rho sPhz\n{rows}"
    )
    told = []
    soundings = read_file(tmp_path / "a.AVG", told.append)
    assert [each.name for each in soundings] == ["100", "150"] and "transmitter" in told[0]
    assert soundings[1].values[:, 0, 1] == pytest.approx(
        1000 * half_space(100, np.array([8, 4]))[:, 0, 1], rel=1e-4
    )


def test_zonge_data_with_z_up(tmp_path):
    values = measured((30, -60) * 2) * [[1], [1], [-1]]
    path = WRITERS[".avg"](tmp_path / "a.avg", 30, values)
    found = read(edited(path, "30,0,180", "30,0,0", r"\$Ch.Azimuth.*\n", ""))
    np.testing.assert_allclose(found.turned_to(0).values, TRUTH, rtol=1e-5)


def test_edi_files_that_were_joined_hold_several_sites(tmp_path):
    texts = [
        write_edi(tmp_path / f"{name}.edi", at, impedance=half_space()).read_text()
        for at, name in enumerate("ab", 1)
    ]
    (tmp_path / "both.edi").write_text("".join(texts))
    assert [(each.name, each.latitude) for each in read_file(tmp_path / "both.edi", len)] == [
        ("a", 1),
        ("b", 2),
    ]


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
    np.testing.assert_allclose(found.turned_to(0).values[0, :2], 1000 * impedance)


@pytest.mark.parametrize(
    ("text", "angle"),
    [
        ("47 12 36.0", 47.21),
        ("47:12: 0.00", 47.2),
        ("-0:30:00 ! GPS", -0.5),
        ("30°30'00\" S LOC=here", -30.5),
    ],
)
def test_positions_in_an_edi_header(tmp_path, text, angle):
    found = read(write_edi(tmp_path / "a.edi", text, "289 45 00", impedance=half_space()))
    assert (found.latitude, found.longitude) == pytest.approx((angle, -70.25))


def test_a_reference_position_that_disagrees_is_named_unless_the_offsets_explain_it(tmp_path):
    told = []
    path = write_edi(tmp_path / "a.edi", 10.01, 20, impedance=half_space())
    assert read(edited(path, "DEFINEMEAS", "DEFINEMEAS\nREFLAT=10\nREFLONG=20"), told).latitude == 10.01
    assert "LAT and LONG (10.01000, 20.00000) are used" in told.pop()
    read(edited(path, ">=MTSECT", ">EMEAS CHTYPE=EX X=1056 X2=1156\n>=MTSECT"), told)
    assert not told and read(edited(path, r"\nL(AT|ONG)=.*", "")).latitude == pytest.approx(10.01, abs=1e-5)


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
