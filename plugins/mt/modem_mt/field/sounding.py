"""The transfer functions of one site."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_core.numerics import MU_0

FIELD_UNIT = 1000.0
"""(mV/km)/nT in (V/m)/T."""

_COMPONENTS = (("ZXX", "ZXY"), ("ZYX", "ZYY"), ("TX", "TY"))
_NEGLIGIBLE = 0.05  # A missing element may have this weight in a turned one: a turn of 3°.
_SAME_PERIOD = 1e-3  # in ln(period); files print frequencies to few digits
_WIDEST_GAP = np.log(10) * 0.75


@dataclass(frozen=True, eq=False)
class Sounding:
    """Impedance in (V/m)/T and tipper, for exp(+iωt), at rising periods."""

    name: str
    latitude: float
    longitude: float
    elevation: float
    periods: Array
    values: Array
    """For each period, rows Ex, Ey and Bz by columns Bx and By. NaN where there is no datum."""
    errors: Array
    """Standard deviations; 0 where the file gives none."""
    azimuths: Array
    """For each period, degrees clockwise from true north to the x axis of the impedance and of the tipper."""

    @property
    def present(self) -> Array:
        return np.isfinite(self.values)

    def keeping(self, kept: Array) -> Sounding:
        return replace(self, values=np.where(kept, self.values, np.nan))

    def turned_to(self, azimuth: float) -> Sounding:
        """Return the data in axes whose x points `azimuth` degrees east of true north."""
        impedance, tipper = (axes(azimuth - own, azimuth - own + 90) for own in self.azimuths.T)
        parts = (
            transform(impedance, self.values[:, :2], self.errors[:, :2], impedance.mT),
            transform(np.ones((1, 1)), self.values[:, 2:], self.errors[:, 2:], tipper.mT),
        )
        values, errors = (np.concatenate(each, axis=1) for each in zip(*parts, strict=True))
        return replace(self, values=values, errors=errors, azimuths=np.full_like(self.azimuths, azimuth))

    def at(self, periods: Array) -> Sounding:
        """Interpolate in log period, but never beyond a component's data or across a wide gap in them."""
        wanted = np.log(periods)
        values, errors = np.full((len(periods), 3, 2), np.nan, complex), np.zeros((len(periods), 3, 2))
        for row, column in np.ndindex(3, 2):
            have = self.present[:, row, column]
            if not have.any():
                continue
            known = np.log(self.periods[have])
            # Z √T is constant over a half-space, so it bends far less than Z.
            power = 0.5 if row < 2 else 0.0
            for target, source in ((values, self.values), (errors, self.errors)):
                flat = source[have, row, column] * self.periods[have] ** power
                target[:, row, column] = np.interp(wanted, known, flat) / periods**power
            values[~_covered(wanted, known), row, column] = np.nan
        azimuths = np.tile(self.azimuths[0], (len(periods), 1))
        return replace(self, periods=periods, values=values, errors=errors, azimuths=azimuths)

    def with_floors(self, fraction: float, of: str, tipper: float) -> Sounding:
        """Raise errors to a fraction of each row's off-diagonal |Z| or of their geometric mean."""
        size = np.abs(self.values[:, [0, 1], [1, 0]])
        size = np.where(np.isnan(size), size[:, ::-1], size)
        if of == "mean":
            size = np.repeat(np.sqrt(size.prod(axis=1, keepdims=True)), 2, axis=1)
        floors = np.column_stack([fraction * size, np.full(len(size), tipper)])
        return replace(self, errors=np.fmax(self.errors, floors[:, :, None]))

    def apparent_resistivities(self) -> Array:
        """For each period, the geometric mean of ρxy and ρyx in Ωm, or the one of them that there is."""
        size = np.abs(self.values[:, [0, 1], [1, 0]])
        size = np.where(np.isnan(size), size[:, ::-1], size)
        return MU_0 * size.prod(axis=1) * self.periods / (2 * np.pi)


def degrees(text: str) -> float:
    """Read decimal degrees or degrees:minutes:seconds, with a sign or a letter for the hemisphere."""
    words = text.upper()
    try:
        whole, *fractions = (float(part) for part in words.strip("NSEW").split(":"))
    except ValueError:
        raise InputError(f"the coordinate '{text}' is not a number") from None
    if len(fractions) > 2 or not all(0 <= part <= 60 for part in fractions):
        raise InputError(f"the coordinate '{text}' is not in degrees:minutes:seconds")
    size = abs(whole) + sum(part / 60**power for power, part in enumerate(fractions, 1))
    return -size if re.search(r"^-|[SW]", words) else size


def axes(first: Array | float, second: Array | float) -> Array:
    """The matrices whose rows are the unit vectors at two azimuths in degrees."""
    angles = np.radians(np.stack([first, second], axis=-1))
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def transform(left: Array, values: Array, errors: Array, right: Array) -> tuple[Array, Array]:
    """Return left · values · right and its errors, taking those of the elements as independent."""
    missing = np.isnan(values)
    spoilt = np.abs(left) @ missing @ np.abs(right) > _NEGLIGIBLE
    turned = left @ np.where(missing, 0, values) @ right
    return np.where(spoilt, np.nan, turned), np.sqrt(left**2 @ np.where(missing, 0, errors) ** 2 @ right**2)


def _covered(wanted: Array, known: Array) -> Array:
    walls = np.r_[-np.inf, known, np.inf]
    after = np.searchsorted(walls, wanted)
    below, above = wanted - walls[after - 1], walls[after] - wanted
    return (np.minimum(below, above) < _SAME_PERIOD) | (below + above < _WIDEST_GAP)


def listing(lost: Array, periods: Array) -> str:
    """Name the data that a mask like `Sounding.values` marks: 'ZXX, ZYY at 0.1 s, 10 to 300 s'."""
    groups: dict[str, list[str]] = {}
    for row, column in np.ndindex(3, 2):
        edges = np.flatnonzero(np.diff(np.r_[0, lost[:, row, column], 0])).reshape(-1, 2)
        runs = [
            f"{periods[start]:.4g}" + (f" to {periods[end - 1]:.4g} s" if end - start > 1 else " s")
            for start, end in edges
        ]
        if runs:
            groups.setdefault(", ".join(runs), []).append(_COMPONENTS[row][column])
    return "; ".join(f"{', '.join(names)} at {where}" for where, names in groups.items())
