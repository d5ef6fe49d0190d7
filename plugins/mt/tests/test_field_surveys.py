"""What `modem prepare` makes of a whole folder: positions, declinations, units, repeats, and other readers."""

import re
from dataclasses import replace

import numpy as np
import pytest
from field_files import FREQUENCIES, dyke, half_space, modem, write_edi
from field_formats import TRUTH, WRITERS, write_xml

import modem_core
import modem_mt
from modem_core.contracts import FieldReader
from modem_core.errors import InputError
from modem_core.hookspecs import hookimpl
from modem_core.prepare import Settings, prepare
from modem_core.registry import Registry
from modem_mt.field import reading
from modem_mt.prepare.gathering import gather

pyproj = pytest.importorskip("pyproj")


class Log:
    def __init__(self):
        self.details, self.warnings = [], []
        self.detail = self.decision = self.details.append
        self.warning = self.warnings.append


@pytest.fixture
def edi(tmp_path):
    return tmp_path / "edi"


def gathered(source, **settings):
    """The soundings by name, the warnings, and all else that was said."""
    log = Log()
    soundings = gather(source, Settings(**settings), log)
    return {each.name: each for each in soundings}, "\n".join(log.warnings), "\n".join(log.details)


def prepared(source, name="out", **settings):
    told = []
    path = prepare(source, source.parent / name, Settings(**settings), told.append)
    return modem_core.load(path, parallel={"workers": 1}), "\n".join(told)


def six_sites(folder, head="", **contents):
    for at in range(6):
        place = 12 + 0.01 * (at % 2), 40 + 0.01 * (at // 2)
        write_edi(
            folder / f"s{at}.edi", *place, elevation=f"0\n{head}", **contents or {"impedance": half_space()}
        )


def table(survey):
    return {(d.receiver.name, d.transmitter.period, d.component): (d.value, d.error) for d in survey.data()}


def test_faulty_files_are_named_and_the_rest_are_read(edi):
    good = write_edi(edi / "a.edi", impedance=half_space()).read_text()
    for name, text in {
        "copy.edi": good,
        "cut.edi": good[: good.index(">ZYXI") + 60],
        "junk.edi": good.replace("1.000000000E+02", "1.0OO"),
        "nowhere.edi": re.sub("L(AT|ONG)=.*", "", good),
        "notes.txt": "",
        "broken.xml": "<EM_TF>\n<Site>",
    }.items():
        (edi / name).write_text(text)
    write_edi(edi / "twin.edi", -31, name="a", impedance=-half_space())
    found, warnings, told = gathered(edi)
    assert list(found) == ["a", "a_2"] and "3 of the files cannot be used" in warnings
    for expected in (
        "dropped copy.edi: it repeats a.edi",
        "dropped cut.edi, line 27: >ZYXI has 3 values for 9 frequencies",
        "dropped junk.edi, line 12: '1.0OO' in >FREQ is not a number",
        "dropped nowhere.edi: it gives no position",
        "passed over notes.txt",
        "dropped broken.xml, line 2: its XML is damaged",
        "twin.edi: most phases of ZXY and ZYX are out of their quadrant",
        "twin.edi: the site 'a' is now called a_2",
    ):
        assert expected in told


@pytest.mark.parametrize("name", [None, "site"])
def test_sites_at_one_placeholder_are_refused_until_a_table_places_them(tmp_path, edi, name):
    for at in range(4):
        path = write_edi(edi / f"00{at}.edi", 0, 0, name=name, impedance=half_space(10 * 3**at))
        path.write_text(path.read_text().replace("DEFINEMEAS", "DEFINEMEAS\nREFLAT=3:03:03\nREFLONG=3:03:03"))
    with pytest.raises(InputError, match=r"all lie at one place.*table of coordinates with --sites"):
        gathered(edi)

    east, north = pyproj.Proj("EPSG:32633")(15 + 0.01 * np.arange(4), np.full(4, 47.0))
    rows = "".join(f"{at};{y:.2f};{x:.2f};1000\n" for at, (x, y) in enumerate(zip(east, north, strict=True)))
    (tmp_path / "sites.csv").write_text(
        f"Station;Northing (m);Easting (m);Elevation (ft)\n{rows}".replace(".", ",")
    )
    found = gathered(edi, sites=tmp_path / "sites.csv", sites_crs="EPSG:32633")[0].values()
    assert np.array([(each.latitude, each.longitude, each.elevation) for each in found]) == pytest.approx(
        np.array([(47, 15 + 0.01 * at, 304.8) for at in range(4)]), abs=1e-6
    )


def test_a_table_overrides_the_files_and_names_the_sites_that_it_lacks(tmp_path, edi):
    six_sites(edi)
    (tmp_path / "sites.csv").write_text("site,lat,lon\nS1,12 01 12 N,40.005\n")
    found, warnings, _ = gathered(edi, sites=tmp_path / "sites.csv")
    assert (found["s1"].latitude, found["s0"].latitude) == (pytest.approx(12.02), 12)
    assert "s0, s2, s3 and 2 more: not in sites.csv" in warnings
    (tmp_path / "sites.csv").write_text("site,lat,lon\nother,12,40\n")
    with pytest.raises(InputError, match="names none of the sites"):
        gathered(edi, sites=tmp_path / "sites.csv")


def test_a_few_sites_at_one_place_are_named(edi):
    six_sites(edi)
    write_edi(edi / "other.edi", 12, 40, impedance=half_space(10))
    found, warnings, _ = gathered(edi)
    assert len(found) == 7 and "other.edi and s0.edi: at one place, but with other data" in warnings
    write_edi(edi / "third.edi", 12, 40, impedance=half_space(1))
    found, warnings, _ = gathered(edi)
    assert len(found) == 5 and "other.edi, s0.edi, third.edi at latitude 12.00000°" in warnings


@pytest.mark.parametrize("place", [(-12, 40), (12, -40), (40, 12), (12.3, 40)])
def test_a_stray_site_is_named_and_does_not_shape_the_grid(edi, place):
    six_sites(edi)
    plain = prepared(edi, "plain", periods=[1])[0].prior.grid
    write_edi(edi / "lost.edi", *place, impedance=half_space())
    run, told = prepared(edi, periods=[1])
    assert np.array_equal(run.prior.grid.dx, plain.dx) and len(run.surveys[0].receivers) == 6
    assert re.search(r"warning: lost \(latitude.*left out", told) and "warning: s" not in told


def test_a_far_site_is_kept_on_request_unless_no_grid_can_reach_it(edi):
    six_sites(edi)
    write_edi(edi / "far.edi", 12.3, 40, impedance=half_space())
    found, warnings, _ = gathered(edi, keep_strays=True)
    assert (
        "far" in found and "far (latitude 12.300°, longitude 40.000°): far from the other sites" in warnings
    )
    write_edi(edi / "far.edi", 12, -40, impedance=half_space())
    with pytest.raises(InputError, match="the remotest is far"):
        gathered(edi, keep_strays=True)


def test_of_two_processings_the_fuller_is_kept_and_another_band_is_joined(edi):
    six_sites(edi)
    write_edi(edi / "s1_ss.edi", 12.01002, 40, frequencies=FREQUENCIES[1:], impedance=half_space(80)[1:])
    write_edi(
        edi / "s2amt.edi", 12, 40.01, frequencies=100 * FREQUENCIES[:6], impedance=10 * half_space()[:6]
    )
    write_edi(edi / "tipper.edi", 12, 40, tipper=dyke(10)[1])
    found, warnings, told = gathered(edi)
    assert list(found) == [*(f"s{at}" for at in range(6)), "tipper"] and not warnings
    assert "dropped s1_ss.edi: it repeats s1.edi, which is kept" in told
    assert found["s2"].periods == pytest.approx(np.geomspace(1e-4, 100, 13))
    assert found["s2"].apparent_resistivities() == pytest.approx(100)


def test_like_names_do_not_make_one_site_of_several(edi):
    for at, tag in enumerate("abc"):
        write_edi(edi / f"hill_{tag}.edi", 12, 40, impedance=half_space(10 * 3**at))
    with pytest.raises(InputError, match="all lie at one place"):
        gathered(edi)
    for at, tag in enumerate("abc"):
        write_edi(edi / f"hill_{tag}.edi", 12 + 0.0002 * at, 40, name="line", impedance=half_space())
    assert len(gathered(edi)[0]) == 3


def test_one_site_in_every_format_counts_once(edi):
    for suffix, write in WRITERS.items():
        write(edi / f"elm{suffix}", 25)
    (found,) = gathered(edi)[0].values()
    np.testing.assert_allclose(found.turned_to(0).values, TRUTH, rtol=1e-5)


@pytest.mark.parametrize(
    ("head", "settings", "angle", "warning"),
    [
        ("COORDINATE_SYSTEM=Geomagnetic North\nDECLINATION=-14.5", {}, -14.5, ""),
        ("COORDSYS=magnetic\n>INFO\n Declination: 14°30' W", {}, -14.5, ""),
        (
            "COORDINATE_SYSTEM=geographic\nDECLINATION=9\n>INFO\nmeasurement_coordinate_system=geomagnetic",
            {},
            0,
            "",
        ),
        ("DECLINATION=9", {}, 0, "--north geomagnetic applies it"),
        ("DECLINATION=9", {"north": "geomagnetic"}, 9, ""),
        ("COORDINATE_SYSTEM=geomagnetic", {}, 0, "--declination igrf"),
        ("COORDINATE_SYSTEM=geomagnetic\nDECLINATION=9", {"declination": "-4"}, -4, ""),
        ("COORDINATE_SYSTEM=geomagnetic\nDECLINATION=9", {"north": "geographic"}, 0, ""),
        ("", {"declination": 7}, 7, ""),
        ("COORDINATE_SYSTEM=geographic", {"declination": 7}, 0, "--declination is not applied"),
    ],
)
def test_the_declination_is_applied_exactly_to_geomagnetic_axes(edi, head, settings, angle, warning):
    write_edi(edi / "a.edi", elevation=f"0\n{head}", impedance=dyke(30 - angle)[0], zrot=0)
    found, warnings, _ = gathered(edi, **settings)
    np.testing.assert_allclose(found["a"].turned_to(0).values[:, :2], 1000 * dyke(30)[0], rtol=1e-7)
    assert warning in warnings if warning else not warnings


@pytest.mark.parametrize(
    ("date", "option"), [("2020-09-20", "igrf"), ("09/20/20", "IGRF"), ("", "igrf:2020")]
)
def test_the_declination_from_the_igrf(edi, date, option):
    """The USMTArray site NMX20 states 9.09° for the start of 2020. It falls by 0.1° a year."""
    pytest.importorskip("ppigrf")
    write_edi(edi / "a.edi", 34.4705, -108.7123, elevation=f"0\nACQDATE={date}", impedance=half_space())
    found, warnings, _ = gathered(edi, declination=option)
    assert found["a"].azimuths[0, 1, 0] == pytest.approx(9.09, abs=0.1) and not warnings


@pytest.mark.parametrize(("unit", "size"), [("ohm", 4e-4 * np.pi), ("V/m/T", 1000)])
def test_absurd_resistivities_name_the_likely_unit(edi, unit, size):
    six_sites(edi, impedance=size * half_space(32))
    assert f"they are 32 Ωm: give --units {unit}" in gathered(edi)[1]
    found, warnings, _ = gathered(edi, units=unit)
    assert found["s0"].apparent_resistivities() == pytest.approx(32) and not warnings


def test_a_variance_may_be_that_of_the_complex_number(edi):
    for suffix, ratio in ((".edi", np.sqrt(0.5)), (".xml", np.sqrt(0.5)), (".j", 1)):
        path = WRITERS[suffix](edi / f"a{suffix}", 0)
        for settings, share in (({}, 0.02), ({"variance": "complex"}, 0.02 * ratio)):
            np.testing.assert_allclose(gathered(path, **settings)[0]["elm"].errors, share * np.abs(TRUTH))


def test_masked_points_stay_out_of_the_data_file(edi):
    frequencies = np.geomspace(10, 0.1, 17)
    impedance = half_space(100, frequencies)
    impedance[8, 0, 1] = complex(np.nan, np.nan)
    six_sites(edi, frequencies=frequencies, impedance=impedance)
    data = table(prepared(edi, periods=[0.5, 1, 1.1, 2])[0].surveys[0])
    assert [period for site, period, name in data if (site, name) == ("s0", "ZXY")] == [0.5, 2]
    assert [period for site, period, name in data if (site, name) == ("s0", "ZYX")] == [0.5, 1, 1.1, 2]


@pytest.mark.parametrize(("own", "strike"), [(-8, -8), (82, -8)])
def test_a_profile_with_no_diagonals_keeps_its_own_axes(edi, own, strike):
    impedance = dyke(strike - own)[0]
    impedance[:, [0, 1], [0, 1]] = complex(np.nan, np.nan)
    for at in range(4):
        write_edi(edi / f"s{at}.edi", 12, 40 + 0.01 * at, impedance=impedance, zrot=own)
    run, told = prepared(edi, method="mt2d", periods=[1])
    phases = {key[2]: np.angle(value, deg=True) for key, (value, _) in table(run.surveys[0]).items()}
    assert f"Strike: {strike}°, the data's own axis" in told and len(run.surveys[0]) == 16
    assert phases == pytest.approx({"TE": 60, "TM": -145}, abs=0.01)


@pytest.mark.parametrize(("method", "rotation"), [("mt3d", 30), ("mt2d", 20)])
def test_a_modem_data_file_gets_a_new_grid_and_keeps_its_data(tmp_path, edi, method, rotation):
    impedance, tipper = dyke(20)
    six_sites(edi, impedance=impedance, tipper=tipper)
    settings = {"method": method, "rotation": rotation}
    first = prepared(edi, "first", periods=[0.2, 0.3, 0.4], floor=0.02, **settings)[0].surveys[0]
    lines = (tmp_path / "first" / "observed.dat").read_text().splitlines(keepends=True)
    (tmp_path / "mine").write_text("".join(each for each in lines if not re.match(r"3\.0+E-01 +s2 ", each)))
    second = prepared(tmp_path / "mine", cell=150, **settings)[0]
    before = {key: pair for key, pair in table(first).items() if key[:2] != ("s2", 0.3)}
    after = table(second.surveys[0])
    assert set(after) == set(before) and second.prior.grid.dy.min() == 150
    np.testing.assert_allclose([after[key] for key in before], list(before.values()), rtol=1e-5, atol=0.02)
    ours, theirs = ([(s.x, s.y) for s in each.receivers] for each in (first, second.surveys[0]))
    assert np.diff(theirs, axis=0) == pytest.approx(np.diff(ours, axis=0), abs=0.5)


@pytest.mark.parametrize(
    ("axis", "header", "located"),
    [(0, 0, True), (0, 25, True), (25, 25, True), (25, 0, True), (25, 60, True), (0, 0, False)],
)
def test_the_axes_of_a_modem_data_file_from_elsewhere(tmp_path, axis, header, located):
    """Its X axis points to `axis`. Its latitudes and longitudes are rounded, so X and Y give the distances."""
    lines = [
        "#",
        "#",
        "> Full_Impedance",
        "> exp(-i\\omega t)",
        "> [mV/km]/[nT]",
        f"> {header}",
        "> 0 0",
        "> 1 3",
    ]
    places = {"a": 0j, "b": 2345 + 0j, "c": 3456j}
    for name, place in places.items():
        bearing = axis + np.angle(place, deg=True)
        longitude, latitude, _ = np.multiply(
            pyproj.Geod(ellps="WGS84").fwd(20, 5, bearing, abs(place)), located
        )
        for component, z in zip(
            ("ZXX", "ZXY", "ZYX", "ZYY"), dyke(40 - (header or axis))[0][4].flat, strict=True
        ):
            row = f"{place.real} {place.imag} 0 {component} {z.real} {-z.imag} 1"
            lines.append(f"1.0 {name} {latitude:.3f} {longitude:.3f} {row}")
    (tmp_path / "theirs.dat").write_text("\n".join(lines) + "\n")
    survey = prepared(tmp_path / "theirs.dat")[0].surveys[0]
    a, b, _ = survey.receivers
    assert np.hypot(b.x - a.x, b.y - a.y) == pytest.approx(2345, abs=0.5)
    assert np.degrees(np.arctan2(b.y - a.y, b.x - a.x)) == pytest.approx(axis, abs=1)
    found = [value for key, (value, _) in table(survey).items() if key[0] == "a"]
    assert found == pytest.approx(1000 * dyke(40)[0][4].ravel(), abs=400 if axis > header else 1)


BASE = (
    "<SubType>ZTEM</SubType><ProcessingInfo><RemoteInfo><Site><Id>camp</Id><Location><Latitude>11.98</Latitude>"
    "<Longitude>40</Longitude><Elevation>500</Elevation></Location></Site></RemoteInfo></ProcessingInfo>"
)


@pytest.mark.parametrize("form", ["xml", "edi", "offsets"])
def test_ztem_sites_fly_and_keep_their_base_station(tmp_path, edi, form):
    for at in range(3):
        place = 12, 40 + 0.01 * at, 570 + at
        if form == "xml":
            write_xml(edi / f"{at}.xml", 0, place, f"s{at}", BASE, tipper_only=True)
            continue
        head = "\nBASE_LAT=11.98\nBASE_LONG=40" * (form == "edi")
        path = write_edi(edi / f"s{at}.edi", *place[:2], elevation=f"{place[2]}{head}", tipper=dyke(17)[1])
        coils = f"X=-2212.5 Y={-1089 * at} AZM=0\n>HMEAS CHTYPE=HZ X=0 Y=0"
        path.write_text(path.read_text().replace("X=0 Y=0 AZM=0", coils if form == "offsets" else "AZM=0"))
    (tmp_path / "ground").write_text("39 11 500\n41 11 500\n39 13 500\n41 13 500\n")
    run = prepared(edi, periods=[0.01], elevation=tmp_path / "ground")[0]
    survey = run.surveys[0]
    assert [kind.name for kind in survey.data_types] == ["Remote_Vertical_Components"]
    assert len({site.reference for site in survey.receivers}) == 1
    for at, site in enumerate(survey.receivers):
        assert (site.z, site.reference.z) == pytest.approx((-570 - at, -500), abs=0.01)
        assert site.x - site.reference.x == pytest.approx(2212.5, abs=2)
    if form == "xml":
        assert np.abs(modem_core.forward(run)[0].values).max() < 1e-3, "a half-space has no tipper"
        again = prepared(tmp_path / "out" / "observed.dat", "again")[0].surveys[0].receivers
        assert [site.reference.z - site.z for site in again] == pytest.approx([70, 71, 72], abs=1.01)


class Columns(FieldReader):
    """Rows of a period and an apparent resistivity, below the position."""

    name = "columns"
    methods = ("mt3d",)
    suffixes = (".rho1d",)

    def read(self, path, tell):
        place, *rows = np.loadtxt(path)
        periods, resistivities = np.transpose(rows)
        impedances = np.sqrt(1j * resistivities / (2e-7 * periods))
        values = impedances[:, None, None] * np.array([[np.nan, 1], [-1, np.nan], [np.nan, np.nan]])
        tell("the earth is taken to be layered")
        sounding = modem_mt.Sounding(path.stem, *place, 0, periods, values, 0)
        return [replace(sounding, masks={"too long": (periods > 5)[:, None, None]})]


class Plugin:
    CONTRACT = 2

    @staticmethod
    @hookimpl
    def modem_field_readers():
        return [Columns]


def test_an_outside_reader_is_treated_like_ours(edi, monkeypatch):
    registry = Registry()
    registry.discover()
    registry.add(Plugin, "theirs")
    monkeypatch.setattr(reading, "installed", lambda: registry)
    write_edi(edi / "ours.edi", 12, 40, impedance=half_space(30))
    (edi / "theirs.rho1d").write_text("12 40.02\n10 30\n1 30\n0.5 30\n")
    (edi / "faulty.rho1d").write_text("12 forty\n")
    run, told = prepared(edi, periods=[1, 10])
    data = table(run.surveys[0])
    assert (
        data["theirs", 1, "ZXY"] == pytest.approx(data["ours", 1, "ZXY"])
        and ("theirs", 10, "ZXY") not in data
    )
    assert "warning: theirs.rho1d: the earth is taken to be layered" in told and "10 s: too long" in told
    assert "faulty.rho1d: the reader 'columns' failed on it" in told


def test_the_summary_fits_one_screen_with_the_warnings_last(tmp_path, edi, capsys):
    impedance = half_space()
    impedance[0] = complex(np.nan, np.nan)
    for at in range(40):
        head = f"0\nREFLAT={at + 20}\nREFLONG=3"
        write_edi(
            edi / f"{at}.edi",
            12 + 0.01 * (at % 5),
            40 + 0.01 * (at // 5),
            name=f"a {at}",
            elevation=head,
            impedance=impedance,
        )
    assert modem("prepare", edi, tmp_path / "out", "--periods", "0.01,1") == 0
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) < 16 and not any("dropped" in line for line in lines)
    assert (
        lines[-2].startswith("next:")
        and lines[-1].startswith("warning: 0.edi: LAT")
        and "36 more" in lines[-1]
    )
    log = (tmp_path / "out" / "prepare.log").read_text()
    assert log.count("dropped") == 80 and log.splitlines()[-1] == lines[-1]


@pytest.mark.parametrize(
    ("folder", "sites"),
    [("gabbs-valley", 59), ("east-tennant", 131), ("yellowstone/edi", 44), ("earthscope", 177)],
)
def test_every_file_of_the_public_surveys_is_read(shared_data, folder, sites):
    """EarthScope has one site twice. Gabbs Valley states a declination, but its axes are geographic."""
    found, warnings, told = gathered(shared_data / "field" / folder)
    assert len(found) == sites and "cannot be used" not in warnings and "Declination" not in told
