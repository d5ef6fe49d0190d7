"""The robust smooth curve, against functions that are known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modem_core.numerics.smoothing import smooth_curve

X = np.linspace(-3, 3, 37)


def relaxations(x):
    return 1 + 0.6 / (1 + 1j * 10 ** (-1 - x)) - 0.8 / (1 + 1j * 10 ** (1 - x))


def fit(x, values, errors):
    return smooth_curve(x, values, errors, length=1.36, variation=0.4, tolerance=0.1)


def noise(seed, size=X.shape):
    random = np.random.default_rng(seed)
    return random.normal(size=size) + 1j * random.normal(size=size)


@pytest.mark.parametrize("count", [1, 2, 3, 5, 7, 13, 37])
@pytest.mark.parametrize("stated", [0, 0.02, 0.2])
def test_data_without_noise_come_back_whatever_errors_they_state(count, stated):
    x = np.linspace(-3, 3, count)
    curve = fit(x, relaxations(x), stated)
    assert not curve.spikes.any() and curve.at(x)[0] == pytest.approx(relaxations(x), abs=1e-3)
    if count > 12:
        assert curve.at(X[1:] - 0.07)[0] == pytest.approx(
            relaxations(X[1:] - 0.07), abs=1e-3 if count > 13 else 0.02
        )


@pytest.mark.parametrize("stated", [0.03, 0.003])
def test_noise_is_averaged_and_the_deviations_are_honest_even_if_the_errors_are_not(stated):
    curves = [fit(X, relaxations(X) + 0.03 * noise(seed), stated) for seed in range(20)]
    values, deviations = np.moveaxis([each.at(X) for each in curves], 1, 0)
    misses = np.abs(values - relaxations(X)) / np.sqrt(2)
    assert np.sqrt(np.mean(misses**2)) < 0.8 * 0.03
    assert 0.6 < np.sqrt(np.mean((misses / deviations.real) ** 2)) < 1.8
    assert np.median([each.noise for each in curves]) == pytest.approx(0.03, rel=0.35)
    assert np.mean([each.spikes for each in curves]) < 0.02


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.sets(st.integers(0, 36), max_size=3), st.floats(0.6, 1e30), st.integers(0, 99))
def test_spikes_of_any_size_are_found_and_have_no_say(places, size, seed):
    values = relaxations(X) + 0.01 * noise(seed)
    values[list(places)] += size * np.exp(2.1j * np.arange(len(places)) + 1j * seed)
    curve = fit(X, values, 0.01)
    assert set(np.flatnonzero(curve.spikes)) == places
    assert curve.at(X[4:-4])[0] == pytest.approx(relaxations(X[4:-4]), abs=0.05)


def test_real_columns_with_holes_share_their_spikes_along_an_offset():
    offsets = np.linspace(500, 12000, 400)
    exact = np.column_stack(
        [-9 - 2 * np.log10(offsets / 500) - offsets / 4000, -offsets / 2000, offsets * np.nan]
    )
    values = exact + 0.02 * noise(1, exact.shape).real
    values[100:130, 1], values[250, 0] = np.nan, -5
    curve = smooth_curve(offsets, values, 0.02, length=3000, variation=1, tolerance=0.1)
    assert np.flatnonzero(curve.spikes).tolist() == [250]
    assert curve.at(offsets[5:])[0][:, :2] == pytest.approx(exact[5:, :2], abs=0.03)


def test_places_out_of_order_are_refused():
    with pytest.raises(ValueError, match="must rise"):
        fit(X[::-1], relaxations(X), 0.1)
