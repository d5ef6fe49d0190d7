"""csem with a surface, against tilted half-spaces and layered Earths."""

from dataclasses import replace

import numpy as np
import pytest
from csem_cases import every_source, load, padded, predict, references, survey_of, tilted_sensors, tiny_grid

from modem_core.contracts import Model
from modem_core.errors import InputError
from modem_core.grids import Surface, TensorGrid, with_surface
from modem_core.testing import check_derivatives
from modem_csem import Sensor, Source


def uniform(grid, surface, resistivity):
    return with_surface(Model(grid, {"conductivity": np.full(grid.shape, 1 / resistivity)}), surface)


@pytest.mark.parametrize("kind", ["electric", "wire"])
def test_electrodes_on_a_slope_give_the_direct_current_of_a_tilted_half_space(kind):
    widths, layers = padded(np.full(14, 100.0), 1.8, 5), padded(np.full(16, 50.0), 1.7, 6)[3:]
    grid = TensorGrid.centred(widths, widths, layers, -layers[:11].sum())
    plane = Surface([-2e3, 2e3], [-2e3, 2e3], np.array([[-600, 200], [-200, 600]]) + 7)

    def on_ground(places):
        return np.c_[places, plane.depth(*np.transpose(places))]

    ends = on_ground([(23, -31.5), (23, -30.5)] if kind == "electric" else [(0, -90), (40, 50)])
    source = Source(100.0, "T", "wire", path=ends)
    if kind == "electric":
        along = {"azimuth": 90, "dip": np.degrees(np.arctan(0.2)), "strength": np.hypot(1, 0.2)}
        source = Source(100.0, "T", kind, *ends.mean(axis=0), **along)
    turns = 0.83 * np.arange(12)
    places = on_ground(np.repeat([400, 550], 6)[:, None] * np.c_[np.cos(turns), np.sin(turns)])
    away = places - ends[:, None]
    exact = np.diff(away / np.linalg.norm(away, axis=2, keepdims=True) ** 3, axis=0)[0] * 100 / (2 * np.pi)

    sensors = [Sensor(f"R{n}", *place) for n, place in enumerate(places)]
    survey, model = (
        survey_of([source], sensors, ["Ex_Field", "Ey_Field", "Ez_Field"]),
        uniform(grid, plane, 100),
    )
    errors = {
        choice: np.linalg.norm(predict(model, survey, formulation=choice).reshape(-1, 3) - exact, axis=1)
        / np.linalg.norm(exact, axis=1)
        for choice in ("auto", "total")
    }
    assert np.median(errors["auto"]) < 0.02 < 0.06 < np.median(errors["total"])
    assert errors["auto"].max() < 0.06


def level_land(cell, depth):
    """Ground inside a layer, so that the background has air where the electrodes are."""
    widths = padded(np.full(12, cell), 1.7, 8)
    layers = padded(np.full(6, cell / 5), 1.4, 12, before=False)
    return uniform(TensorGrid.centred(widths, widths, layers), Surface([0], [0], [depth]), 100)


def test_mending_the_direct_current_leaves_induction_right():
    """Cells are a third of a skin depth, where any loop of added current would show."""
    source = Source(0.01, "T", "electric", -410, 30, 17.001, 20)
    sensors = [
        Sensor(f"R{n}", *place, 17.001) for n, place in enumerate([(420, 250), (650, -200), (100, 700)])
    ]
    survey = survey_of([source], sensors, ["Ex_Field", "By_Field"])
    exact = references(survey, {"depth": [17], "res": [1e12, 100]})
    errors = abs(predict(level_land(150.0, 17), survey) - exact).reshape(-1, 2)
    assert np.all(errors < 0.04 * abs(exact).reshape(-1, 2).max(axis=0))


def test_layered_ground_under_electrodes_needs_more_cells_and_a_conductor_is_not_mended():
    model = level_land(150.0, 17)
    survey = survey_of([Source(0.1, "T", "electric", -300, 30, 17)], [Sensor("R", 310, 0, 17)], ["Ex_Field"])
    assert "cells from its source" not in " ".join(load(model, survey).advice())
    model = model.with_properties(conductivity=np.where(model.grid.centres[2] > 90, 1, model.conductivity))
    assert "until there are 6" in " ".join(load(model, survey).advice())
    assert predict(model, survey) == pytest.approx(
        predict(model, survey, formulation="total"), rel=1e-6, abs=0
    )


def test_a_loop_on_the_ground_keeps_its_exact_primary_field():
    source = Source(1e-3, "T", "magnetic", 10, 5, 16, 0, 90)
    survey = survey_of([source], [Sensor("R", 70, 30, 16)], ["Bz_Field"])
    (found,), (exact,) = (
        predict(level_land(50.0, 17), survey),
        references(survey, {"depth": [17], "res": [1e12, 100]}),
    )
    assert found.real == pytest.approx(exact.real, rel=2e-3, abs=0) and found.imag == pytest.approx(
        exact.imag, rel=0.1, abs=0
    )


@pytest.mark.parametrize(
    ("floor", "height", "reciprocity"), [(495, 30, False), (480, 0.01, False), (495, 30, True)]
)
def test_a_level_sea_floor_inside_a_layer_or_on_a_wall(floor, height, reciprocity):
    widths, layers = (
        padded(np.full(18, 100.0), 1.7, 5),
        padded(np.r_[200, 120, 70, [40.0] * 7], 1.4, 9, before=False),
    )
    model = uniform(TensorGrid.centred(widths, widths, layers), Surface([0], [0], [floor], [0, 1 / 0.3]), 2)
    source = Source(2.0, "T", "electric", -430, 20, floor - height, 15)
    sensors = [Sensor(f"R{n}", *place, floor - 0.01) for n, place in enumerate([(330, 210), (540, -260)])]
    survey = survey_of([source], sensors, ["Ex_Field", "By_Field"])
    exact = references(survey, {"depth": [0, floor], "res": [1e12, 0.3, 2]})
    assert predict(model, survey, reciprocity=reciprocity) == pytest.approx(exact, rel=0.04, abs=0)


def rough(sea):
    grid, random = tiny_grid(), np.random.default_rng(0)
    surface = Surface([-300, 0, 300], [-300, 300], [[5, 70], [35, 50], [60, 110]], [0, 3] if sea else [])
    return with_surface(Model(grid, {"conductivity": random.lognormal(-2.3, 0.5, grid.shape)}), surface)


@pytest.mark.parametrize(("sea", "reciprocity"), [(False, False), (True, True)])
def test_derivatives_with_cut_cells(sea, reciprocity):
    model = rough(sea)
    sensors = tilted_sensors([(x, y, model.grid.surface.depth(x, y)) for x, y in [(180, 130), (-170, 160)]])
    survey = survey_of(every_source(0.01, 35, 40), sensors, ["E_Field", "Bz_Ampli_Phase"])
    check_derivatives(load(model, survey, solver="direct", air_growth=4, reciprocity=reciprocity))


def test_electrodes_in_a_sea_thinner_than_a_layer_drive_no_current_into_the_air():
    model = with_surface(rough(False), Surface([0], [0], [15], [0, 3]))
    sources = [
        Source(0.01, "T", "electric", 5, -8, 14, 20, 30),
        Source(0.01, "W", "wire", path=[(0, 0, 1), (0, 9, 140)]),
    ]
    survey = survey_of(sources, [Sensor("R", 180, 130, 15)], ["Ex_Field"])
    found = predict(model, survey, solver="direct", air_growth=4, formulation="total", reciprocity=False)
    assert np.all(abs(found) < np.array([1, 140]) * 10 / (np.pi * 220**3))


def test_electrodes_just_above_the_ground_are_put_on_it_and_others_refused():
    model, sensor = rough(False), Sensor("R", 180, 130, 200)
    ground = float(model.grid.surface.depth(5, -8))
    source = Source(0.01, "T", "electric", 5, -8, ground)
    on, above = (
        predict(
            model, survey_of([replace(source, z=z)], [sensor], ["Ex_Field"]), solver="direct", air_growth=4
        )
        for z in (ground, ground - 9)
    )
    assert above == pytest.approx(on, rel=1e-9, abs=0)
    with pytest.raises(InputError, match="electrode in the air"):
        predict(model, survey_of([replace(source, z=-100)], [sensor], ["Ex_Field"]))
