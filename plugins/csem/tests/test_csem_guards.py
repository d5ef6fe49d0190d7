"""Surveys that are refused, advice, and the range of permittivity in which the solver converges."""

import numpy as np
import pytest
from csem_cases import every_source, layered, load, padded, predict, survey_of, tilted_sensors, tiny_grid

import modem_core
from modem_core import InputError, SolveError
from modem_core.contracts import Model
from modem_core.grids import TensorGrid
from modem_csem import Sensor, Source

PRIOR = layered(tiny_grid(), [], [100])


def pair(source=None, place=(150, 0, 0), kind="Ex_Field"):
    return survey_of([source or Source(0.01)], [Sensor("R", *place)], [kind])


@pytest.mark.parametrize(
    ("survey", "options", "cause"),
    [
        (pair(place=(900, 0, 0)), {}, "site R is outside the grid"),
        (pair(Source(1.0, z=5000)), {}, "the source is outside the grid"),
        (pair(Source(1.0, kind="magnetic", z=-5)), {"whole_space": True}, "outside the grid"),
        (pair(Source(1.0, z=-5)), {}, "electrode in the air"),
        (pair(Source(1.0, kind="wire", path=[(0, 0, 0), (200, 0, 0)])), {}, "lies on the source"),
        (pair(place=(150, 0, -5)), {"reciprocity": True}, "electric receiver in the air"),
        (pair(), {"background": [{"top": 0, "resistivity": 1}, {"top": -9, "resistivity": 2}]}, "top down"),
    ],
)
def test_impossible_surveys(survey, options, cause):
    with pytest.raises(InputError, match=cause):
        predict(PRIOR, survey, **options)


def test_a_secondary_field_needs_ground_round_its_electrodes():
    sigma = PRIOR.conductivity.copy()
    sigma[0, 0, 0] = 1e-10
    with pytest.raises(InputError, match='formulation = "total"'):
        predict(Model(PRIOR.grid, {"conductivity": sigma}), pair(), formulation="secondary")


def test_only_the_pairs_in_the_data_are_predicted_and_equal_sources_share_a_solve():
    sources = [Source(0.01, "A"), Source(0.01, "B", strength=3), Source(0.01, "C", y=50)]
    full = survey_of(sources, [Sensor(f"R{x}", x) for x in (-150.0, 120.0, 170.0)], ["Ex_Field"])
    some = type(full).of(list(full.data())[::2])
    everything = predict(PRIOR, full, formulation="total")
    with load(PRIOR, some, formulation="total").simulation() as simulation:
        np.testing.assert_allclose(simulation.solve(PRIOR.vector).data.view(complex), everything[::2])
        assert simulation.solves == 2
    np.testing.assert_allclose(everything[3:6], 3 * everything[:3])


def test_primary_fields_that_do_not_fit_are_computed_again():
    model = layered(PRIOR.grid, [90], [100, 10])
    kept, dropped = (predict(PRIOR, pair(), model, primary_memory=room, air_growth=4) for room in (1, 0))
    assert kept == dropped


@pytest.mark.parametrize(
    ("survey", "words"),
    [
        (pair(Source(1e-6), kind="Bz_Field"), "displacement currents are neglected"),
        (pair(Source(1e-4)), "100 m wide, but the skin depth"),
        (pair(place=(390, 0, 0)), "the grid ends 10 m"),
        (pair(place=(150, 0, -5)), "E is measured in the air"),
    ],
)
def test_advice(survey, words):
    assert load(PRIOR, pair()).advice() == []
    assert any(words in sentence for sentence in load(PRIOR, survey).advice())


@pytest.mark.parametrize(
    ("whole_space", "resistivity", "frequency", "within"),
    [(True, 88, 1e7, True), (True, 1e4, 4e5, True), (False, 600, 1.3e6, True), (False, 1000, 1e7, False)],
)
def test_the_solver_converges_where_no_advice_warns_of_waves(whole_space, resistivity, frequency, within):
    across = padded(np.full(16, 2.0), 1.5, 5)
    prior = layered(TensorGrid.centred(across, across, across), [], [resistivity])
    survey = pair(Source(1 / frequency, kind="magnetic", z=50, dip=90), (10, 3, 52), "Bz_Field")
    options = {"formulation": "total", "whole_space": whole_space, "solver": {"max_iterations": 30}}
    run = load(prior, survey, mapping="permittivity", **options)
    assert any("may not converge" in sentence for sentence in run.advice()) != within
    if within:
        modem_core.forward(run)
    else:
        with pytest.raises(SolveError):
            modem_core.forward(run)


@pytest.mark.parametrize("formulation", ["total", "secondary"])
def test_only_the_total_field_is_warned_of_near_its_source(formulation):
    grid = tiny_grid()
    survey = survey_of(every_source(0.01, 35, 40), tilted_sensors([(180, 130, 0)]), ["E_Field"])
    run = load(Model(grid, {"conductivity": np.full(grid.shape, 0.1)}), survey, formulation=formulation)
    assert ("cells from its source" in " ".join(run.advice())) == (formulation == "total")
