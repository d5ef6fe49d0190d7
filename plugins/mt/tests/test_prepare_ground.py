"""The ground that `modem prepare` makes, against finite elements that follow it."""

import numpy as np
import pytest
from field_files import half_space, write_edi
from finite_elements import responses

import modem_core
from modem_core.geography import Frame
from modem_core.prepare import prepare
from modem_mt import Settings

FRAME = Frame(0.0, 20.0)


def ridge(y):
    return -200 - 400 * np.exp(-((y / 700) ** 2))


def shelf(y):
    return 1200 + 800 * np.tanh(y / 6e3)


def prepared(folder, **settings):
    told = []
    path = prepare(folder / "edi", folder / settings.get("method", "out"), Settings(**settings), told.append)
    return modem_core.load(path, parallel={"workers": 1}), "\n".join(told)


def write_sites(folder, places, heights, **contents):
    for number, (place, height) in enumerate(zip(places, heights, strict=True)):
        position = map(float, FRAME.to_globe(*np.array(place, float)))
        own = {key: value[number] for key, value in contents.items() if key != "frequencies"}
        own = {**contents, **own} or {"impedance": half_space()}
        write_edi(folder / "edi" / f"s{number}.edi", *position, elevation=height, **own)


def write_elevation(path, ground, reach):
    degrees = np.linspace(-1, 1, 301) * reach / 111e3
    heights = -ground(FRAME.to_grid(0 * degrees, 20 + degrees)[1])
    first, step = degrees[0], degrees[1] - degrees[0]
    header = f"ncols 301\nnrows 301\nxllcenter {20 + first}\nyllcenter {first}\ncellsize {step:.14f}"
    np.savetxt(path, np.tile(heights, (301, 1)), "%.2f", header=header, comments="")
    return path


@pytest.mark.parametrize(
    ("ground", "reach", "period", "sea", "methods"),
    [(ridge, 2500, 0.05, None, ("mt2d", "mt3d")), (shelf, 30e3, 100.0, 1 / 0.3, ("mt2d",))],
)
def test_the_true_model_fits_exact_data_on_the_default_grid(tmp_path, ground, reach, period, sea, methods):
    at = np.linspace(-0.5, 0.5, 7) * reach + 30
    (zxy,), (zyx,), (tipper,) = responses(
        ground, (-reach, reach), at, [period], rock=0.05, sea=sea, step=reach / 30, reach=30 * reach
    )
    write_sites(
        tmp_path,
        np.c_[0 * at, at],
        -ground(at),
        frequencies=np.array([1 / period]),
        impedance=np.array([[0 * zxy, zxy], [zyx, 0 * zyx]]).transpose(2, 0, 1)[:, None] / 1e3,
        tipper=np.c_[0 * tipper, tipper][:, None],
    )
    dem = write_elevation(tmp_path / "dem.asc", ground, 1.5 * reach)
    for method in methods:
        run, _ = prepared(tmp_path, method=method, elevation=dem, resistivity=20, rotation=0)
        assert run.surveys[0].rms(modem_core.forward(run)[0].values) < 0.2
        assert run.advice() == []


@pytest.mark.parametrize("method", ["mt3d", "mt2d"])
def test_with_no_file_the_ground_goes_through_the_sites(tmp_path, method):
    places, heights = [(0, y) for y in (0, 1000, 2000, 3000, 4000)], [300, 700, 0, 1500, 1400]
    write_sites(tmp_path, places, heights)
    run, told = prepared(tmp_path, method=method, rotation=0)
    sites, frame = run.surveys[0].receivers, Frame.noted_in([run.surveys[0].notes])
    found = [frame.elevation - site.z for site in sites]
    assert np.delete(found, 2) == pytest.approx(np.delete(heights, 2), abs=15)
    assert 900 < found[2] < 1400, "a height of 0 is none"
    assert [site.z for site in sites] == pytest.approx(
        [run.prior.grid.surface.depth(site.x, site.y) for site in sites], abs=2e-3
    )
    assert "through the sites" in told and run.advice() == []


@pytest.mark.parametrize(("heights", "flat"), [([500, 504, 498], False), ([300, 900, 500], True)])
def test_the_ground_stays_flat_if_it_is_or_if_that_is_asked(tmp_path, heights, flat):
    write_sites(tmp_path, [(0, 0), (0, 100), (900, 0)], heights)
    run, told = prepared(tmp_path, flat=flat)
    assert run.prior.grid.surface is None and "Ground: flat" in told


def test_a_wrong_height_beside_another_site_makes_no_cliff(tmp_path):
    write_sites(tmp_path, [(0, 0), (0, 20), (0, 1000), (1000, 0)], [500, 600, 550, 560])
    surface = prepared(tmp_path)[0].prior.grid.surface
    assert -625 < surface.z.min() < surface.z.max() < -500


@pytest.mark.parametrize(("heights", "marine"), [([-900, -1200, -1500], True), ([-60, 20, 150], False)])
def test_only_sites_below_all_land_make_a_sea(tmp_path, heights, marine):
    write_sites(tmp_path, [(0, 0), (0, 3000), (0, 6000)], heights)
    run, told = prepared(tmp_path, method="mt2d", rotation=0)
    assert bool(len(run.prior.grid.surface.sea)) == marine == ("dry land" not in told)


def test_a_site_on_the_shore_stays_on_land(tmp_path):
    def coast(y):
        return np.interp(y, [-5e3, 20, 60, 5e3], [-50, -2, 300, 400])

    write_sites(tmp_path, [(0, -4000), (0, -2000), (0, -60)], [0, 0, 0])
    run, told = prepared(tmp_path, elevation=write_elevation(tmp_path / "dem.asc", coast, 6e3), cell=1500)
    assert "3 sites on land" in told and run.surveys[0].receivers[2].z < 0
