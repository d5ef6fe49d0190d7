"""What is done to one site's data: turning, masking, interpolating and flooring."""

from dataclasses import replace

import numpy as np
import pytest
from field_files import FREQUENCIES, dyke, half_space
from hypothesis import given
from hypothesis import strategies as st

from modem_mt import Sounding
from modem_mt.prepare.sampling import floored, sampled


def sounding(impedance, tipper=None):
    tipper = np.full((len(impedance), 2), np.nan) if tipper is None else tipper
    values = np.concatenate([impedance, tipper[:, None]], axis=1).astype(complex)
    periods = 1 / FREQUENCIES[: len(values)]
    return Sounding("a", 1, 1, 0, periods, values, 0)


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
    found = sampled(sounding(impedance), periods)
    assert found.present[:, 0, 1].tolist() == [False, True, True, True, True, False]
    assert found.present[:, 1, 0].tolist() == [False, True, True, False, True, False]
    assert found.values[1:5, 0, 1] == pytest.approx(half_space(100, 1 / periods[1:5])[:, 0, 1])


@pytest.mark.parametrize(("of", "upper", "lower"), [("row", 0.5, 0.05), ("mean", 0.158114, 0.158114)])
def test_error_floors(of, upper, lower):
    plain = sounding(np.array([[[0.1, 10], [1, 0.1]]] * 2), np.full((2, 2), 0.2))
    found = floored(replace(plain, errors=np.array([0, 7])[:, None, None]), 0.05, of, 0.03)
    assert found.errors[0].ravel() == pytest.approx([upper, upper, lower, lower, 0.03, 0.03], rel=1e-5)
    assert np.all(found.errors[1] == 7)


@pytest.mark.parametrize("azimuths", [(0, 90), ((10, 70), (-20, 85), (5, 95))])
def test_turned_errors_are_the_scatter_of_turned_noise(azimuths):
    """Errors add in squares. Averaged linearly they would come out too large or too small by up to 40 %."""
    errors, count = np.array([[1.0, 9.0], [2.0, 0.5], [0.1, 0.4]]), 20000
    noise = np.random.default_rng(0).normal(size=(count, 3, 2)) * errors
    turned = Sounding("a", 1, 1, 0, np.arange(1, count + 1), noise, errors, azimuths).turned_to(35)
    assert turned.errors[0] == pytest.approx(turned.values.real.std(axis=0), rel=0.02)


def test_a_mask_follows_its_point_through_a_turn_and_a_wild_number_stays_behind_it():
    clean = sounding(*dyke(17))
    wild = np.zeros(clean.values.shape, bool)
    wild[4, 0, 1] = True
    masked = replace(clean, values=np.where(wild, 1e9, clean.values)).masking("wild", wild)
    assert np.argwhere(masked.turned_to(90).masks["wild"]).tolist() == [[4, 1, 0]]
    assert masked.turned_to(90).values[4, 1, 0] == pytest.approx(-1e9)
    assert masked.turned_to(30).masked.sum(axis=(1, 2)).tolist() == [0, 0, 0, 0, 4, 0, 0, 0, 0]
    slightly = masked.turned_to(1)
    assert slightly.present.sum() == 53 and np.abs(slightly.values[slightly.present]).max() < 1e3


def test_a_masked_point_is_not_interpolated_back():
    plain = sounding(half_space())
    masked = plain.masking(
        "bad", np.isclose(plain.periods, 1)[:, None, None] & [[False, True], [False] * 2, [False] * 2]
    )
    # The periods are 0.5 decades apart, and here squeezed so that the gap alone would be bridged.
    masked = replace(masked, periods=masked.periods**0.2)
    found = sampled(masked, np.array([0.2, 10**-0.5, 0.5, 1, 2, 10**0.5, 5]) ** 0.2)
    assert found.present[:, 0, 1].tolist() == [True, True, False, False, False, True, True]
    assert (
        np.array_equal(found.masks["bad"][:, 0, 1], ~found.present[:, 0, 1]) and found.present[:, 1, 0].all()
    )
