"""Exports, opened by the programs that users open them with."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from field_files import modem

from modem_core.classic.formats.ws import WsModel
from modem_core.contracts import Model, Scene
from modem_core.exports.exporting import export
from modem_core.grids import TensorGrid

pyproj = pytest.importorskip("pyproj")


def marked(folder, rotation=None):
    """A model with air on top and one conductive cell at x = 1500, y = -1000, z = 350."""
    grid = TensorGrid.centred([1000] * 4, [1000] * 3, [100, 100, 300, 500, 500])
    conductivity = np.full(grid.shape, 0.01)
    conductivity[:, :, 0], conductivity[3, 0, 2] = 1e-10, 1
    comment = "" if rotation is None else f"tmerc lat=-30 lon=140 rotation={rotation} elevation=40 y=0"
    WsModel().write(
        folder / "m.rho",
        Model(replace(grid, rotation=rotation or 0), {"conductivity": conductivity}, {"comment": comment}),
    )
    return folder / "m.rho"


def place_of_mark(rotation):
    """Longitude and latitude."""
    bearing = rotation + np.degrees(np.arctan2(-1000, 1500))
    return pyproj.Geod(ellps="WGS84").fwd(140, -30, bearing, np.hypot(1500, 1000))[:2]


@pytest.mark.parametrize("suffix", ["vtk", "vts"])
@pytest.mark.parametrize("rotation", [None, 30])
def test_vtk_has_east_north_and_up(tmp_path, suffix, rotation):
    pyvista = pytest.importorskip("pyvista")
    assert modem("convert", marked(tmp_path, rotation), tmp_path / f"m.{suffix}") == 0
    mesh = pyvista.read(tmp_path / f"m.{suffix}")
    expected = (
        (-1000, 1500, -350) if rotation is None else (*pyproj.Proj("EPSG:32754")(*place_of_mark(30)), -310)
    )
    assert mesh.cell_centers().points[np.nanargmin(mesh["resistivity"])] == pytest.approx(expected, abs=0.1)
    assert np.isnan(mesh["resistivity"]).sum() == 12 and np.nanmax(
        mesh["log10_resistivity"]
    ) == pytest.approx(2)
    assert np.all(mesh.compute_cell_sizes()["Volume"] > 0)


@pytest.mark.parametrize("rotation", [0, 30])
def test_netcdf_is_georeferenced(tmp_path, rotation):
    xarray = pytest.importorskip("xarray")
    assert modem("convert", marked(tmp_path, rotation), tmp_path / "m.nc") == 0
    with xarray.open_dataset(tmp_path / "m.nc") as data:
        mark = data.resistivity.isel(data.resistivity.argmin(...))
        assert (mark.longitude.item(), mark.latitude.item()) == pytest.approx(
            place_of_mark(rotation), abs=1e-6
        )
        assert (mark.depth, mark.altitude, data.depth.positive, mark.units) == (350, -310, "down", "ohm m")
        assert data.resistivity.isel(depth=0).isnull().all()
        if not rotation:
            projected = pyproj.Proj(pyproj.CRS.from_cf(data[mark.grid_mapping].attrs))(*place_of_mark(0))
            assert (mark.easting, mark.northing) == (-1000, 1500) == pytest.approx(projected, abs=0.1)


def test_an_origin_places_any_model(tmp_path):
    xarray = pytest.importorskip("xarray")
    assert modem("convert", marked(tmp_path), tmp_path / "m.nc", "--origin", "-30", "140") == 0
    with xarray.open_dataset(tmp_path / "m.nc") as data:
        assert data.longitude.sel(northing=1500, easting=-1000).item() == pytest.approx(
            place_of_mark(0)[0], abs=1e-6
        )


def test_a_global_model_is_a_ball_with_the_pole_up(tmp_path):
    pyvista, xarray = pytest.importorskip("pyvista"), pytest.importorskip("xarray")
    from modem_global_sph.grid import SphericalGrid

    grid = SphericalGrid(np.linspace(0, 360, 19), np.linspace(0, 180, 10), np.array([0, 1e5, 5e5]))
    conductivity = np.full(grid.shape, 0.01)
    conductivity[4, 2, 0] = 1  # 90°E, 40°N
    for name in ("g.nc", "g.vts"):
        export(Scene(Model(grid, {"conductivity": conductivity})), tmp_path / name)
    with xarray.open_dataset(tmp_path / "g.nc") as data:
        assert data.resistivity.sel(longitude=90, latitude=40, depth=5e4) == 1
    mesh = pyvista.read(tmp_path / "g.vts")
    place = mesh.cell_centers().points[np.argmin(mesh["resistivity"])]
    assert place / 6321e3 == pytest.approx((0, np.cos(np.radians(40)), np.sin(np.radians(40))), abs=0.03)


def test_a_run_gives_a_table_whose_misfit_is_the_runs(small_run, tmp_path):
    from modem_core.storage import read_run

    assert modem("convert", small_run, tmp_path / "data.csv") == 0
    with (tmp_path / "data.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert {row["site"] for row in rows} == {"<b>x</b>", "$a^^b$", "</script>", "'=NE"}
    residuals = [
        (float(row[part]) - float(row[f"predicted_{part}"])) / float(row["error"])
        for row in rows
        for part in ("real", "imaginary")
    ]
    assert np.sqrt(np.mean(np.square(residuals))) == pytest.approx(
        read_run(small_run.parent / "run").history[-1].rms
    )


def test_hdf5_and_refusals(tmp_path, small_run, capsys):
    assert (
        modem("convert", small_run, tmp_path / "m.h5")
        == modem("convert", tmp_path / "m.h5", tmp_path / "m.ws")
        == 0
    )
    written = WsModel().read(small_run.parent / "run" / "model.rho").conductivity
    assert WsModel().read(tmp_path / "m.ws").conductivity == pytest.approx(written, rel=1e-4)
    for source, target, message in (
        ("true.rho", "a.csv", "CSV is for data"),
        ("observed.dat", "a.nc", "for models"),
    ):
        assert modem("convert", small_run.parent / source, tmp_path / target) == 2
        assert message in capsys.readouterr().err


def test_map_coordinates_and_heights_share_one_unit(tmp_path, capsys):
    pyvista, xarray = pytest.importorskip("pyvista"), pytest.importorskip("xarray")
    placed = "convert", marked(tmp_path), "--origin", "39", "-118"
    assert modem(*placed, tmp_path / "m.vts", "--crs", "EPSG:4326") == 2
    assert "no map projection" in capsys.readouterr().err

    volumes = []
    for crs in ("EPSG:32611", "EPSG:3422"):  # UTM in metres, and Nevada Central in US feet
        assert modem(*placed, tmp_path / "m.vts", "--crs", crs) == 0
        volumes.append(pyvista.read(tmp_path / "m.vts").volume)
    assert volumes[1] / volumes[0] == pytest.approx(0.3048**-3, rel=0.01)

    assert modem(*placed, tmp_path / "m.nc", "--crs", "EPSG:32611") == 0
    with xarray.open_dataset(tmp_path / "m.nc") as data:
        east, north = pyproj.Proj(pyproj.CRS.from_cf(data.map_crs.attrs))(data.longitude, data.latitude)
        assert data.map_x.values == pytest.approx(east) and data.map_y.values == pytest.approx(north)
