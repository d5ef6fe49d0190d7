"""Coordinates as people spell them, tables of them, and elevation files."""

import h5py
import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from modem_core.errors import InputError
from modem_core.geography import Elevation, degrees, elevation, read_places

pyproj = pytest.importorskip("pyproj")


@pytest.mark.parametrize(
    "text",
    [
        *(
            "-47.21",
            "47.21 S",
            "S47,21",
            "−47.21°",
            "-47.21S",
            "47.21 south",
            "-4.721E+01",
            "-47:12:36",
            "47 12.6 S",
        ),
        *(
            "- 47 12 36.0",
            "47°12'36\"S",
            "S 47° 12′ 36″",
            "47d12m36sS",
            "47-12-36S",
            "-47:-12:-36",
            "-047:12: 36",
        ),
        *("47 deg 12 min 36 sec S", "4712.6000S", "471236S", "47º12'36''s", "47:12:36,0 s"),
    ],
)
def test_the_spellings_of_a_latitude(text):
    assert degrees(text, "latitude") == pytest.approx(-47.21, abs=1e-12)


@pytest.mark.parametrize("text", ["249.75", "W110.25", "110 15 W", "249:45:00 E", "11015.0W", "110.25 West"])
def test_the_spellings_of_a_longitude(text):
    assert degrees(text, "longitude") == pytest.approx(-110.25)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "91",
        "47 E",
        "-47 N",
        "47:61",
        "47.5:30",
        "1:2:3:4",
        "nan",
        "inf",
        "--4",
        "4 7 O",
        "47:-12",
        "N 4 S",
    ],
)
def test_what_is_no_latitude_is_refused(text):
    with pytest.raises(InputError, match="the latitude"):
        degrees(text, "latitude")


@given(st.integers(-89 * 3600, 89 * 3600), st.sampled_from(["{}:{:02}:{:5.2f}", "{} {} {}", "{}°{}'{}\""]))
def test_degrees_minutes_and_seconds_read_back(seconds, form):
    text = form.format(abs(seconds) // 3600, abs(seconds) // 60 % 60, abs(seconds) % 60)
    for signed in ("-" * (seconds < 0) + text, text + "NS"[seconds < 0]):
        assert degrees(signed, "latitude") == pytest.approx(seconds / 3600)


@pytest.mark.parametrize(
    "text",
    [
        "site,lat,lon,elev\na,47.21,-11.5,30.48\n",
        "Survey 7\nLongitude;Station ID;Latitude;Height (ft);Notes\n348,5;a;47,21;100;wet\n",
        "name\tLat (deg)\tLong (deg)\tz\na\t47° 12' 36\" N\t11° 30' W\t100 ft\n",
        "# id x y z\na -11.5 47.21 30.48\n",
    ],
)
def test_tables_of_coordinates(tmp_path, text):
    (tmp_path / "t").write_text(text, encoding="utf-16")
    ((name, *place),) = read_places(tmp_path / "t")
    assert name == "a" and place == pytest.approx([47.21, -11.5, 30.48])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("site,lat,lon\na,11 W,47 N", "line 2: the latitude|line 2: the longitude"),
        ("site,x,y\na,500000,5200000", "--sites-crs"),
        ("site,lat,lon\na,1,2\na,1,3", "line 3: the site 'a' is given a second position"),
        ("site,lat,lon\na,47 12 36,\n", "line 2: the column 'longitude' is empty"),
        ("site lat lon\na 47 12 36 11 0 0\n", "line 2: this row has 7 cells"),
        ("site,lat\na,1", "lacks the columns latitude and longitude"),
    ],
)
def test_faulty_tables(tmp_path, text, cause):
    (tmp_path / "t").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_places(tmp_path / "t")


def test_swapped_eastings_and_northings_are_refused(tmp_path):
    (tmp_path / "t").write_text("site,x,y\na,500000,5200000\nb,5200000,500000\n")
    with pytest.raises(InputError, match=r"line 3: .* far outside EPSG:32633"):
        read_places(tmp_path / "t", "EPSG:32633")


EAST, NORTH = np.linspace(10, 10.5, 11), np.linspace(-5, -4.6, 9)
PROBES = np.array([-4.93, -4.71, -4.8]), np.array([10.12, 10.33, 10.46])


def plane(east, north):
    return 2000 * (east - 10) - 1000 * (north + 5) - 300


HEIGHTS = plane(*np.meshgrid(EAST, NORTH)).round(6)


def write_geotiff(path, heights, corner, step, code=4326, point=False, nodata=None, **options):
    projected = code != 4326
    keys = (
        1,
        1,
        0,
        3,
        1024,
        0,
        1,
        2 - projected,
        1025,
        0,
        1,
        1 + point,
        3072 if projected else 2048,
        0,
        1,
        code,
    )
    tags = [(33550, "d", 3, (step, step, 0)), (33922, "d", 6, (0, 0, 0, *corner, 0)), (34735, "H", 16, keys)]
    tags += [(42113, "s", 0, nodata)] * bool(nodata)
    if options.get("compression") == "tiff_lzw":
        from PIL import Image, TiffImagePlugin

        info = TiffImagePlugin.ImageFileDirectory_v2()
        for number, kind, _, value in tags:
            info.tagtype[number], info[number] = {"d": 12, "H": 3}[kind], value
        return Image.fromarray(heights[::-1]).save(path, "TIFF", tiffinfo=info, **options)
    return pytest.importorskip("tifffile").imwrite(path, heights[::-1], extratags=tags, **options)


def write_netcdf3(path):
    with scipy.io.netcdf_file(path, "w") as file:
        for name, values in (("x", EAST), ("y", NORTH[::-1])):
            file.createDimension(name, len(values))
            file.createVariable(name, "d", (name,))[:] = values
        depth = file.createVariable("depth", "h", ("x", "y"))
        depth[:] = np.round((-HEIGHTS[::-1].T - 100) * 2)
        depth[0, 0] = 77
        depth.scale_factor, depth.add_offset, depth.positive, depth._FillValue = 0.5, 100.0, "down", 77


def write_netcdf4(path):
    with h5py.File(path, "w") as file:
        file["lon"], file["lat"], file["elevation"], file["source"] = (
            EAST,
            NORTH,
            HEIGHTS / 0.3048,
            0 * HEIGHTS,
        )
        file["elevation"].attrs["units"] = "feet"
        for axis, name in enumerate(("lat", "lon")):
            file[name].make_scale(name)
            for grid in ("elevation", "source"):
                file[grid].dims[axis].attach_scale(file[name])


def write_xyz(path, row="{x} {y} {z}", head="", hole=None, comma=False, encoding="utf-8"):
    rows = [
        row.format(x=f"{x:.2f}", y=f"{y:.2f}", z=f"{z:.1f}" if hole is None or (i, j) != (2, 2) else hole)
        for (i, y), line in zip(enumerate(NORTH), HEIGHTS, strict=True)
        for (j, x), z in zip(enumerate(EAST), line, strict=True)
    ]
    text = head + "\n".join(rows) + "\n"
    path.write_text(text.replace(".", ",") if comma else text, encoding=encoding)


def write_esri(path, comma):
    text = "NCOLS 11\nNROWS 9\nXLLCENTER 10.0\nYLLCENTER -5.0\nCELLSIZE 0.05\nNODATA_VALUE nan\n"
    text += "\n".join(" ".join(f"{z:.1f}" for z in row) for row in HEIGHTS[::-1])
    path.write_text(text.replace(".", ",") if comma else text)


FORMS = {
    "area": lambda path: write_geotiff(path, HEIGHTS, (9.975, -4.575), 0.05, compression="zlib"),
    "point": lambda path: write_geotiff(
        path, HEIGHTS.astype(">i2"), (10, -4.6), 0.05, point=True, bigtiff=True
    ),
    "lzw": lambda path: write_geotiff(
        path, HEIGHTS.astype("f4"), (9.975, -4.575), 0.05, compression="tiff_lzw"
    ),
    "netcdf3": write_netcdf3,
    "netcdf4": write_netcdf4,
    "esri": lambda path: write_esri(path, False),
    "esri with commas": lambda path: write_esri(path, True),
    "plain": write_xyz,
    "semicolons": lambda path: write_xyz(path, "{x};{y};{z}", "lon;lat;height\n", comma=True),
    "blanks and commas": lambda path: write_xyz(path, comma=True),
    "quoted": lambda path: write_xyz(path, '"{x}","{y}","{z}"', '"a","b","c"\n'),
    "utf-16": lambda path: write_xyz(path, "{x}\t{y}\t{z}", "Heights of 2019\n\n", encoding="utf-16"),
    "latitude first": lambda path: write_xyz(
        path, "p,{y},{x},{z}", "Point,Latitude,Longitude,Elevation (m)\n"
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_of_elevation_file_gives_the_same_ground(tmp_path, form):
    pytest.importorskip("tifffile")
    FORMS[form](tmp_path / "dem")
    ground = Elevation.read(tmp_path / "dem")
    assert ground.at(*PROBES) == pytest.approx(plane(*PROBES[::-1]), abs=1e-3)
    assert ground.covers(np.array([-4.8, -4.8, -5.1]), np.array([10.2, 10.6, 10.2])).tolist() == [
        True,
        False,
        False,
    ]
    assert abs(ground.at(np.array([-4.6]), np.array([10.0])) + 700) <= 100.01


def test_a_geotiff_states_its_own_coordinates_and_holes(tmp_path):
    east, north = np.meshgrid(600e3 + 2000 * np.arange(50), 9440e3 + 2000 * np.arange(40))
    heights = plane(*pyproj.Proj("EPSG:32732")(east, north, inverse=True))
    heights[0, 0] = 1234
    write_geotiff(tmp_path / "dem", heights, (599e3, 9519e3), 2000, 32732, nodata="1234")
    ground = Elevation.read([tmp_path / "dem"])
    assert ground.at(*PROBES) == pytest.approx(plane(*PROBES[::-1]), abs=0.01)
    assert ground.at(np.array([-6.0]), np.array([9.0])) == pytest.approx(heights[0, 1], abs=60)


@pytest.mark.parametrize(
    "hole", ["-9999", "-999", "-32768", "9999", "-3.4e38", "1.70141e38", "NaN", "NA", "#N/A", "", "*"]
)
def test_holes_in_any_spelling(tmp_path, hole, caplog):
    write_xyz(tmp_path / "dem", "{x},{y},{z}", hole=hole)
    site = NORTH[2:3], EAST[2:3]
    assert abs(Elevation.read(tmp_path / "dem", around=site).at(*site) - HEIGHTS[2, 2]) <= 100.01
    assert "no height at 1 of the sites" in caplog.text


@pytest.mark.parametrize("sea", [0, -32768])
@pytest.mark.parametrize("order", [1, -1])
def test_land_and_sea_from_a_file_each(tmp_path, sea, order):
    """The land's file is the finer, and has no sea. The sea's has depths at scattered points."""
    east, north = np.meshgrid(np.linspace(10, 10.5, 101), np.linspace(-5, -4.6, 81))
    land = np.where(plane(east, north) > 0, plane(east, north), sea)
    write_geotiff(tmp_path / "land", land, (10, -4.6), 0.005, point=True)
    points = np.random.default_rng(0).uniform([9.5, -5.1], [10.4, -4.5], (800, 2))
    rows = np.c_[points, -plane(*points.T)]
    np.savetxt(tmp_path / "sea", rows[rows[:, 2] > 0], header="lon lat depth")
    ground = Elevation.read([tmp_path / "land", tmp_path / "sea"][::order])
    latitudes, longitudes = np.array([-4.8, -4.8, -4.8]), np.array([9.7, 10.1, 10.4])
    assert ground.at(latitudes, longitudes) == pytest.approx([-1100, -300, 300])
    assert ground.covers(latitudes, longitudes).all()


def test_a_huge_grid_keeps_its_detail_about_the_sites(tmp_path, monkeypatch):
    monkeypatch.setattr(elevation, "_MOST_CELLS", 20)
    heights = np.random.default_rng(0).uniform(0, 100, (200, 200))
    write_geotiff(tmp_path / "dem", heights, (0, 19.9), 0.1, point=True)
    sites = np.array([5.0, 5.2]), np.array([7.0, 7.3])
    assert Elevation.read(tmp_path / "dem", around=sites).at(*sites) == pytest.approx(
        heights[[50, 52], [70, 73]]
    )


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"1 2 3\n1 3\n2 2 3\n", "line 2: this row has 2 cells"),
        (b"1 2 3 4\n1 3 4 5\n2 2 3 4\n", "line 1: this row has 4 cells"),
        (b"1.5 2.5 x\n1.5 x y\n2 2 3\n", "line 1: 'x' is not a number"),
        (b"500000 9000000 1\n500100 9000000 1\n500000 9000100 1\n", "--elevation-crs"),
        (b"1 2 -9999\n1 3 -9999\n2 2 -9999\n", "holds no heights"),
        (b"ncols 99999999\nnrows 99999999\nxllcorner 0\nyllcorner 0\ncellsize 1\n1 2 3", "does not fit"),
        (b"CDF\x01 and then nothing", "damaged"),
        (b"\x89HDF and then nothing", "damaged"),
    ],
)
def test_faulty_elevation_files(tmp_path, content, cause):
    (tmp_path / "dem").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        Elevation.read(tmp_path / "dem")
