"""The strike and the profile of a 2-D survey, from phase tensors."""

from collections.abc import Callable, Sequence

import numpy as np

from modem_core.contracts import Array
from modem_mt.field.sounding import Sounding
from modem_mt.phase_tensor import invariants, phase_tensor


def profile_azimuth(north: Array, east: Array) -> float:
    """Degrees from north, in 0 to 180, of the line that passes closest to the sites."""
    places = north + 1j * east
    return float(np.angle(np.sum((places - places.mean()) ** 2), deg=True) / 2 % 180)


def own_strike(
    soundings: Sequence[Sounding], north: Array, profile: float, tell: Callable[[str], None]
) -> float | None:
    """If most data cannot be turned, as they lack their diagonals, the one of their axes across the profile.

    `north` is the azimuth of the map's north at each site.
    """
    bare = [
        each.turned_to(each.azimuths[0, 1, 0] + 45).present.sum() < each.present.sum() / 2
        for each in soundings
    ]
    if np.mean(bare) <= 0.5:
        return None
    own = (np.array([np.median(each.azimuths[:, 1, 0]) for each in soundings]) - north)[bare]
    usual = own[np.argmax(np.cos(4 * np.radians(own[:, None] - own)).sum(axis=1))]
    strike = _across(usual, profile)
    tell(
        f"Strike: {strike:g}°, the data's own axis across the profile at {profile:.0f}°, "
        "as incomplete tensors cannot be turned"
    )
    return strike


def _across(axis: float, profile: float) -> float:
    """Of an axis and the one at right angles to it, that nearer to crossing the profile, in -90° to 90°."""
    across = profile - 90
    return round(float((across + (axis - across + 45) % 90 - 45 + 90) % 180 - 90), 1)


def find_strike(soundings: Sequence[Sounding], profile: float, tell: Callable[[str], None]) -> float:
    """Return the strike in -90° to 90°. Of the two that tensors allow, it is the one across the profile."""
    across = profile - 90
    impedances = np.concatenate([each.values[:, :2] for each in soundings])
    major, minor, azimuth, skew = invariants(phase_tensor(impedances))
    usable = (minor > 0) & (major - minor > 3)  # Noise alone turns the axes of a rounder tensor.
    # Axes repeat every 90°, hence the 4. The cap keeps wild estimates from outvoting the rest.
    weights = np.minimum(major - minor, 15)[usable]
    resultant = np.sum(weights * np.exp(4j * np.radians(azimuth[usable]))) / max(weights.sum(), 1e-9)
    if abs(resultant) < 0.15:
        tell(f"Strike: {across:.0f}°, across the profile at {profile:.0f}°, as the phase tensors show none")
        return round(across, 1)

    strike = _across(float(np.angle(resultant, deg=True)) / 4, profile)
    scatter = np.degrees(np.sqrt(-2 * np.log(min(abs(resultant), 1)))) / 4
    skewed = np.mean(np.abs(skew[np.isfinite(skew)]) > 3)
    tell(
        f"Strike: {strike:g}° ± {abs(scatter):.0f}° from the phase tensors, taken across the profile at "
        f"{profile:.0f}°; {skewed:.0%} of them have a skew over 3°, which no 2-D model fits"
    )
    return strike
