"""Fields against empymod, in layered models that differ from the background."""

import h5py
import numpy as np
import pytest
from csem_cases import (
    errors,
    every_source,
    layered,
    load,
    padded,
    predict,
    references,
    survey_of,
    tilted_sensors,
    tiny_grid,
)

from modem_core.contracts import Model
from modem_core.grids import TensorGrid
from modem_csem import Sensor, Source

AXES = ["Ex_Field", "Ey_Field", "Ez_Field", "Bx_Field", "By_Field", "Bz_Field"]
AIR = 1e10


def vector_errors(survey, found, earth):
    """For data of the types `AXES`: the error of each component over the length of its vector."""
    found, exact = found.reshape(-1, 3), references(survey, earth).reshape(-1, 3)
    return np.abs(found - exact) / np.linalg.norm(exact, axis=1, keepdims=True)


def land_grid(cell=50.0):
    widths = padded(np.full(round(1200 / cell), cell), 1.4, 8)
    return TensorGrid.centred(widths, widths, padded(np.full(round(800 / cell), cell / 2), 1.4, 10, False))


@pytest.fixture(scope="module")
def land():
    """On the surface, in wells, and a metre to either side of an interface."""
    places = [(480, 130, 0.01), (-310, 390, 40), (90, -520, 199), (-400, -330, 201), (350, -350, 310)]
    return survey_of(every_source(0.1, 60.0, 60.0), tilted_sensors(places), AXES)


def test_the_background_alone_is_exact(land):
    widths = np.full(4, 400.0)
    prior = layered(TensorGrid.centred(widths, widths, np.full(5, 100.0)), [200], [10, 30], [20, 120])
    found = predict(prior, land, formulation="secondary", reciprocity=False, air_growth=4)
    earth = {"depth": [0, 200], "res": [AIR, 10, 30], "aniso": np.sqrt([1, 2, 4])}
    assert vector_errors(land, found, earth).max() < 2e-4


def test_every_source_and_receiver_where_the_ground_differs_even_at_the_source(land):
    sensors = land.receivers
    survey = survey_of(land.transmitters, sensors, [*AXES, "Exy_Field", "Bxy_Field", "E_Field", "B_Field"])
    grid = land_grid()
    found = predict(layered(grid, [], [10], [10]), survey, layered(grid, [200], [14, 30], [14, 45]))
    earth = {"depth": [0, 200], "res": [AIR, 14, 30], "aniso": np.sqrt([1, 1, 1.5])}
    exact = references(survey, earth).reshape(-1, 10)
    sizes = np.linalg.norm(exact[:, :6].reshape(-1, 2, 3), axis=2)[:, [0, 0, 0, 1, 1, 1, 0, 1, 0, 1]]
    assert (np.abs(found.reshape(exact.shape) - exact) / sizes).max() < 0.02


def test_the_total_field_converges_at_second_order(land):
    earth, found = {"depth": [0, 200], "res": [AIR, 10, 30]}, []
    for cell in (100.0, 50.0):
        fields = predict(layered(land_grid(cell), [200], [10, 30]), land, formulation="total")
        found.append(vector_errors(land, fields, earth))
    assert found[1].max() < 0.025
    assert found[0].mean() > 3 * found[1].mean()


@pytest.mark.parametrize("formulation", ["secondary", "total"])
def test_sea_floor_receivers_as_sources(formulation):
    """The receiver is on the interface, in the water, and the sediments are not those of the background."""
    across = padded(np.full(26, 50.0), 1.4, 8)
    grid = TensorGrid.centred(across, across, padded(np.full(20, 25.0), 1.4, 9, False))
    sources = [source for z in (250.0, 230.0) for source in every_source(2.0, z, 40.0)]
    survey, afloat = (survey_of(sources, [Sensor("R", 430, 270, z)], AXES) for z in (300, 299.999))
    run = load(layered(grid, [300], [0.3, 1]), survey, formulation=formulation)
    with run.simulation() as simulation:
        found = simulation.solve(layered(grid, [300], [0.3, 1.6]).vector).data.view(complex)
        assert simulation.solves == 6
    limit = 0.02 if formulation == "secondary" else 0.03
    assert vector_errors(afloat, found, {"depth": [0, 300], "res": [AIR, 0.3, 1.6]}).max() < limit


def test_swapping_sources_and_receivers_changes_no_total_field():
    grid = tiny_grid()
    model = Model(grid, {"conductivity": np.random.default_rng(0).lognormal(-3, 1, grid.shape)})
    survey = survey_of(every_source(0.01, 35, 40), tilted_sensors([(180, 130, 9), (-170, 160, 42)]), AXES[:5])
    forth, back = (
        predict(model, survey, formulation="total", reciprocity=swap, solver="direct", air_growth=4)
        for swap in (False, True)
    )
    np.testing.assert_allclose(back, forth, rtol=1e-6)


def test_moving_loops_on_the_ground_and_in_the_air():
    """The secondary part, which is all that such systems record, with a receiver in the middle of its loop."""
    across = padded(np.full(16, 6.0), 1.4, 10)
    grid = TensorGrid.centred(across, across, padded(np.full(10, 3.0), 1.3, 13, False))
    square = [(-20, -20, 0), (20, -20, 0), (20, 20, 0), (-20, 20, 0)]
    for source, sensor in (
        (Source(1e-3, "ground", "loop", path=square), Sensor("middle", 0, 0, 0)),
        (Source(1e-3, "bird", "magnetic", 0, 0, -30, dip=90), Sensor("tail", 8, 0, -30)),
    ):
        survey = survey_of([source], [sensor], ["Bz_Field"])
        found = predict(layered(grid, [], [50]), survey, layered(grid, [15], [50, 15]))
        free, exact = (
            references(survey, {"depth": [0, 15], "res": [AIR, *res]}) for res in ([1e6, 1e6], [50, 15])
        )
        assert errors(found - free, exact - free) < 0.02


def test_a_whole_space_with_displacement_currents():
    across = padded(np.full(20, 1.5), 1.3, 10)
    grid = TensorGrid.centred(across, across, across, top=-across.sum() / 2)
    survey = survey_of(every_source(1e-6, -3.0, 1.5), tilted_sensors([(11, 4, 5), (-8, 9, -4)]), AXES)
    prior, model = layered(grid, [], [300], None, [10]), layered(grid, [0], [300, 400], None, [10, 25])
    found = predict(prior, survey, model, whole_space=True)
    assert vector_errors(survey, found, {"depth": [0], "res": [300, 400], "epermH": [10, 25]}).max() < 0.02
    assert vector_errors(survey, found, {"depth": [0], "res": [300, 400], "epermH": [10, 10]}).max() > 0.1


def test_triaxial_ground_and_a_vertical_contact_are_layers_on_their_side():
    """Turning (x, y, z) into (z, x, y) makes the contact y = 0 horizontal, and σy the vertical conductivity."""
    across = padded(np.full(24, 20.0), 1.4, 7)
    grid = TensorGrid.centred(across, across, across, top=-across.sum() / 2)
    beyond = np.broadcast_to(grid.centres[1][:, None] > 0, grid.shape)
    along = np.where(beyond, 0.03, 0.1)
    model = Model(grid, {"conductivity": along, "conductivity_y": along / 2, "conductivity_z": along})
    places = [(150, -1, 90), (150, 1, 90)]
    survey = survey_of(
        [Source(0.01, "T", "magnetic", -30, -90, 0)], [Sensor("R", *p) for p in places], AXES[:3]
    )
    found = predict(model, survey, whole_space=True, background=10).reshape(-1, 3)[:, [2, 0, 1]]

    turned = [Sensor("R", z, x, y) for x, y, z in places]
    survey = survey_of([Source(0.01, "T", "magnetic", 0, -30, -90, azimuth=90)], turned, AXES[:3])
    earth = {"depth": [0], "res": [10, 100 / 3], "aniso": np.sqrt([2, 2])}
    assert vector_errors(survey, found, earth).max() < 0.02


def test_electrodes_above_a_valley_take_the_total_field():
    """A far-off valley puts the background's surface below the source, but changes no field."""
    grid = land_grid()
    sigma = np.full(grid.shape, 0.1)
    sigma[0, 0, :4] = 1e-10
    sources = [
        Source(0.1, "dipole", "electric", 10, -20, 0, azimuth=30),
        Source(0.1, "wire", "wire", path=[(-100, -50, 0), (0, 0, -10), (100, 50, 0)]),
    ]
    survey = survey_of(sources, [Sensor("R", 480, 230, 0)], AXES[:2])
    found = predict(Model(grid, {"conductivity": sigma}), survey).reshape(2, 2)

    sources = [
        Source(0.1, "dipole", "electric", 10, -20, 0.01, azimuth=30),
        Source(0.1, "wire", "wire", path=[(-100, -50, 0.01), (100, 50, 0.01)]),
    ]
    exact = references(
        survey_of(sources, [Sensor("R", 480, 230, 0.01)], AXES[:2]), {"depth": [0], "res": [AIR, 10]}
    )
    exact = exact.reshape(found.shape)
    assert np.all(np.linalg.norm(found - exact, axis=1) < 0.03 * np.linalg.norm(exact, axis=1))


def test_amplitude_and_phase_are_those_of_the_complex_field():
    prior, sources = layered(tiny_grid(), [], [10]), every_source(0.01, 35, 40)[:1]
    sensors = tilted_sensors([(180, 130, 0)])
    for name in ("Exy", "E", "Bxy", "Bz", "B"):
        survey = survey_of(sources, sensors, [f"{name}_Field", f"{name}_Ampli_Phase"])
        field, polar = predict(prior, survey, formulation="total", air_growth=4)
        assert 10**polar.real * np.exp(1j * polar.imag) == pytest.approx(field, rel=1e-9, abs=0)


def test_the_published_layered_marine_response(shared_data):
    north = np.linspace(-10_000, 10_000, 101)
    with h5py.File(shared_data / "csem" / "marine-block" / "layered_empymod.nc") as file:
        published = file["line_2"][:].astype(float).view(complex)[np.abs(north) >= 1000]
    grid = TensorGrid.centred(np.full(5, 5000.0), np.full(3, 5000.0), np.array([600.0, 250, 2300, 5000]))
    prior = layered(grid, [600, 850, 3150], [0.3, 1, 2, 1000], [0.3, 1, 4, 1000])
    wire = Source(1.0, "T", "wire", strength=800, path=[(-100, 0, 550), (100, 0, 550)])
    survey = survey_of([wire], [Sensor("R", x, 0, 600) for x in north[np.abs(north) >= 1000]], ["Ex_Field"])
    assert errors(predict(prior, survey), published) < 2e-3
