"""Surfaces that cut cells: their geometry, and how models get and keep them."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import modem_core
from modem_core.contracts import AIR_LIMIT, Datum, Model, ModelFormat, Site, Survey, Transmitter
from modem_core.errors import InputError
from modem_core.grids import Surface, TensorGrid, with_surface, without_surface
from modem_core.grids.refined import Refined
from modem_core.numerics.boxes import Box
from modem_core.numerics.staggered import EdgeAverage, Padding, SurfaceFields
from modem_core.registry import installed
from modem_core.storage import read_run

GRID = TensorGrid.centred(
    [150, 100, 90, 110, 100, 160], [140, 100, 120, 80, 100, 100, 170], [40.0] * 22 + [300], -440
)
COAST = Surface(
    [-300, 0, 300], [-400, 0, 400], [[-200, -30, 150], [-120, 10, 220], [-150, 60, 260]], [0, 3.2]
)


def rock(grid=GRID, conductivity=0.01):
    return Model(grid, {"conductivity": np.broadcast_to(conductivity, grid.shape)})


def rough(surface=COAST):
    return with_surface(rock(GRID, np.random.default_rng(0).lognormal(-5, 0.5, GRID.shape)), surface)


def plane(depth, along_x, along_y, sea=()):
    return Surface(
        [-400, 400],
        [-450, 450],
        depth + np.add.outer([-400 * along_x, 400 * along_x], [-450 * along_y, 450 * along_y]),
        sea,
    )


def conductances(model, box=None):
    return EdgeAverage(model, Padding([50.0]), box=box).linearise(model.vector).value


def edge_vector(mesh, field):
    """Line integrals of a field that is linear in space."""
    parts = []
    for axis in range(3):
        places = np.stack(np.meshgrid(*mesh.edge_coordinates(axis), indexing="ij"), axis=-1)
        parts.append(field(places)[..., axis] * np.expand_dims(mesh.widths[axis], tuple({0, 1, 2} - {axis})))
    return np.concatenate([part.ravel() for part in parts])


steep = st.floats(0.3, 0.45).flatmap(lambda slope: st.sampled_from([slope, -slope, 0.0]))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(-30, 30), steep, steep, st.floats(0, 6.3), st.booleans())
def test_a_uniform_current_along_a_slope_leaves_no_charge(depth, along_x, along_y, turn, marine):
    model = with_surface(rock(conductivity=1.0), plane(depth, along_x, along_y, [-440, 3] if marine else ()))
    mesh, heading = Padding([50.0]).mesh(model.grid), np.array([np.cos(turn), np.sin(turn)])
    tangent = np.r_[heading, heading @ [along_x, along_y]]
    x, y, z = mesh.split(conductances(model) * edge_vector(mesh, lambda places: 0 * places + tangent))
    charges = np.diff(x, axis=0)[:, 1:-1, 1:-1] + np.diff(y, axis=1)[1:-1, :, 1:-1] + np.diff(z)[1:-1, 1:-1]
    assert abs(charges[:, :, 1:]).max() < 1e-5 * 40 * 100


def test_a_level_surface_on_a_wall_is_the_model_of_whole_cells():
    model = rough(Surface([0], [0], [80], [0, 3.2]))
    assert conductances(model) == pytest.approx(conductances(without_surface(model)), rel=1e-12)


def test_a_box_has_the_conductances_of_the_whole():
    model = rough()
    box = Box(Padding([50.0]).mesh(model.grid), [slice(2, 5), slice(1, 6), slice(6, 15)])
    assert conductances(model, box) == pytest.approx(conductances(model)[box.edges()], rel=1e-12)


@pytest.mark.parametrize("sea", [(), (-440, 3)])
def test_uniform_fields_are_read_exactly_from_their_own_side(sea):
    surface = plane(13, 0.2, -0.35, sea)
    mesh, random = Padding([50.0]).mesh(replace(GRID, surface=surface)), np.random.default_rng(1)
    places = random.uniform(-150, 150, (20, 2))
    fields = SurfaceFields(mesh, np.c_[places, surface.depth(*places.T)])
    electric, curl = np.array([1, 2, 0.2 - 0.7]), np.array([0.3, -0.5, 0.7])

    def on_one_side(points):
        depth = points[..., 2] - surface.depth(points[..., 0], points[..., 1])
        return np.where((depth < -30 if sea else depth > 30)[..., None], 1e3, np.cross(curl, points) / 2)

    turning = edge_vector(mesh, on_one_side)
    for axis in range(3):
        assert fields.electric(axis) @ edge_vector(
            mesh, lambda points: 0 * points + electric
        ) == pytest.approx(electric[axis])
        assert fields.curl(axis) @ turning == pytest.approx(curl[axis], rel=1e-4)
    assert sea or fields.electric(2) @ edge_vector(
        mesh, lambda points: 0 * points + [1, 2, 99]
    ) == pytest.approx(-0.5)


def test_cut_cells_hold_rock_and_those_above_them_air_or_sea():
    stairs = np.where(
        GRID.centres[2] > COAST.depth(*np.meshgrid(*GRID.centres[:2], indexing="ij"))[..., None], 0.01, 0
    )
    stairs = rock(GRID, np.where(stairs, stairs, np.where(GRID.centres[2] > 0, 3.2, 1e-10)))
    model = with_surface(stairs, replace(COAST, sea=[]))
    above = model.grid.above_ground
    assert model.grid.surface.sea.tolist() == [[0, 3.2]]
    assert np.all(model.conductivity[~above] == 0.01)
    assert model.conductivity[above] == pytest.approx(stairs.conductivity[above])

    inferred = with_surface(stairs).grid
    assert abs(inferred.ground - model.grid.ground)[3:-3:2, 3:-3:2].max() < 25


def test_water_that_is_not_known_as_such_is_not_turned_into_air():
    lake = rock(GRID, np.where(GRID.centres[2] < 200, 0.5, 0.01))
    with pytest.raises(InputError, match="cells of 2 Ωm well above the surface"):
        with_surface(lake, Surface([0], [0], [200]))
    assert with_surface(lake, Surface([0], [0], [200]), sea=2).grid.surface.sea.tolist() == [[-440, 0.5]]


def test_other_grids_never_mix_rock_with_air_or_sea():
    model = with_surface(rock(), COAST)
    coarse = TensorGrid.centred([350, 360], [300, 210, 300], [80.0] * 11 + [300], -440)
    for grid in Refined().build(model.grid), replace(coarse, surface=COAST):
        moved = (grid.averaging(model.grid) @ model.vector).reshape(grid.shape)
        assert moved[~grid.above_ground] == pytest.approx(0.01)
        assert np.all((moved[grid.above_ground] < AIR_LIMIT) | (moved[grid.above_ground] > 1))


@pytest.mark.parametrize("name", ["ws", "hdf5", "mt2d"])
def test_model_files_keep_the_surface(tmp_path, name):
    grid = replace(GRID, dx=[1.0]) if name == "mt2d" else GRID
    model, form = with_surface(rock(grid), COAST), installed().find(ModelFormat, name)()
    model = replace(model, notes={"kept": "too"})
    form.write(tmp_path / "model", model)
    read = form.read(tmp_path / "model")
    assert read.notes["kept"] == "too"
    for key, values in model.grid.arrays().items():
        assert np.array_equal(read.grid.arrays()[key], values)
    if name == "ws":
        text = (tmp_path / "model").read_text()
        assert all(line[0] == "#" and len(line.split()) > 3 for line in text.splitlines()[-2:])
        (tmp_path / "model").write_text(text.replace('"surface_x": [-300.0', '"surface_x": [900'))
        with pytest.raises(InputError, match=r"model.*holds the surface, is damaged"):
            form.read(tmp_path / "model")


def load(folder, prior, sites=((0, -200), (0, 250)), **model):
    kind = installed().data_types("mt2d")["TM_Impedance"]
    places = [Site(f"s{n}", x, y, *(z or [float(COAST.depth(x, y))])) for n, (x, y, *z) in enumerate(sites)]
    survey = Survey.of(Datum(Transmitter(1.0), kind, site, "TM", -9e3 - 9e3j, 500) for site in places)
    return modem_core.load(
        model={"prior": prior, **model},
        survey=[{"method": "mt2d", "data": survey}],
        search={"max_iterations": 2},
        parallel={"workers": 1},
        output={"folder": folder / "run", "observers": []},
    )


PROFILE = TensorGrid.centred([1.0], GRID.dy, GRID.dz, -440)


@pytest.mark.parametrize(
    "table",
    [
        "y,z\n400,220\n-400,-120\n0,10\n",
        "y height\n-400 120\n0 -10\n400 -220\n",
        "x,y,z\n"
        + "".join(
            f"{x + y / 99},{y},{z}\n" for x in (-90, 90) for y, z in [(-400, -120), (0, 10), (400, 220)]
        ),
    ],
)
def test_a_run_file_names_a_surface_and_the_run_keeps_it(tmp_path, table):
    (tmp_path / "ground.csv").write_text(table)
    run = load(tmp_path, rock(PROFILE), surface=tmp_path / "ground.csv", sea=0.25)
    assert run.prior.grid.ground[1] == pytest.approx(replace(PROFILE, surface=COAST).ground[1], abs=0.01)
    modem_core.invert(run)
    model, above = read_run(tmp_path / "run" / "run.h5").model(), run.prior.grid.above_ground
    assert np.array_equal(model.grid.ground, run.prior.grid.ground) and model.grid.surface.sea.tolist() == [
        [0, 4]
    ]
    assert model.conductivity[above] == pytest.approx(run.prior.conductivity[above], rel=1e-12)
    assert np.all(model.conductivity[~above] != 0.01)
    assert load(tmp_path, tmp_path / "run" / "model.rho").prior.grid.surface.sea.tolist() == [[0, 4]]
    assert load(tmp_path, tmp_path / "run" / "model.rho", surface="none").prior.grid.surface is None


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("y,z,height\n0,1,2\n", "either z"),
        ("y,z\n0,1\n0,2\n", r"ground.csv.*3.*another z"),
        ("y,z\n", "no point"),
        ("x,y,z\n0,0,1\n1,1,2\n2,2,3\n", "on a line"),
    ],
)
def test_bad_surface_tables_are_named(tmp_path, table, message):
    (tmp_path / "ground.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        load(tmp_path, rock(PROFILE), surface=tmp_path / "ground.csv")


def test_a_start_model_must_not_bring_another_surface(tmp_path):
    prior = with_surface(rock(PROFILE), COAST)
    assert load(tmp_path, prior, start=without_surface(prior)).start.grid.surface
    with pytest.raises(InputError, match="not the prior's"):
        load(tmp_path, rock(PROFILE), start=prior)
    with pytest.raises(InputError, match="`sea` needs"):
        load(tmp_path, rock(PROFILE), sea=0.3)


def test_advice_about_steps_stray_sites_and_edited_seas(tmp_path):
    def said(*arguments, **keys):
        return " ".join(load(tmp_path, *arguments, **keys).advice())

    model = with_surface(rock(PROFILE), COAST)
    assert "surface" not in said(model) and "sea floor" not in said(model)
    assert "sites s0, s1 are beside a step" in said(without_surface(model))
    assert "step" not in said(without_surface(model), surface="steps")
    assert "site s0 is off the surface by up to 55 m" in said(model, [(0, -200, -110)])
    assert "site s0 is in the air" in said(model, [(0, -200, -400)])
    assert "give `sea`" in said(model.with_properties(conductivity=1.2 * model.conductivity))
