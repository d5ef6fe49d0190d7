"""Faults of a whole channel: dead, reversed, swapped, tilted, or with a wrong gain.

Each shows in the axes in which it was measured. Those may be the file's, or geographic or geomagnetic ones
from which the file was turned, so all are tried.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from modem_core.contracts import Array
from modem_mt.field.sounding import Sounding
from modem_mt.screening.neighbours import Neighbours, mean_phases, median, usable

_DEAD, _DEAD_IN_A_BAND = 0.03, 0.01
"""One row of Z against the other. Strong distortion reaches about 0.05."""
_GAIN = 20.0
"""A row against the same at the sites around: 400 times in resistivity."""
_MOST = 0.8
_LOCAL = 2000.0
"""A skin depth, in m."""

_ROWS = np.eye(3, dtype=bool)[:, :, None] & np.ones(2, bool)
_IMPEDANCE, _TIPPER = _ROWS[0] | _ROWS[1], _ROWS[2]


@dataclass(frozen=True, eq=False)
class Faults:
    """What is wrong with a site's channels. Masks broadcast to its values, in the axes at `azimuth`."""

    azimuth: float | None = None
    """Degrees east of north; None if the faults are the same in all axes."""
    drops: dict[str, Array] = field(default_factory=dict)
    flips: dict[str, Array] = field(default_factory=dict)

    @property
    def signs(self) -> Array:
        return np.prod([np.ones((3, 2)), *(np.where(mask, -1, 1) for mask in self.flips.values())], axis=0)

    def lies_along(self, azimuth: float) -> bool:
        """Whether each channel is one of the axes at `azimuth`, so that a rule can name its elements there."""
        return self.azimuth is None or abs((self.azimuth - azimuth + 45) % 90 - 45) < 2

    def turned_to(self, azimuth: float) -> Faults:
        """In other axes a drop spreads to every element that it has a share in. Flips need `lies_along`."""
        if self.azimuth is None:
            return self
        angles = np.radians(self.azimuth - azimuth + np.array([[0, 90], [-90, 0]]))
        shares = np.abs(np.cos(angles)) > 0.05
        rows = scipy.linalg.block_diag(shares, True)
        drops, flips = (
            {cause: rows @ mask @ shares for cause, mask in masks.items()}
            for masks in (self.drops, self.flips)
        )
        return Faults(azimuth, drops, flips)


def channel_faults(soundings: Sequence[Sounding]) -> list[Faults]:
    around = Neighbours(soundings)
    return [
        Faults() if each.selected else _faults(each, around, index) for index, each in enumerate(soundings)
    ]


def mended(sounding: Sounding, faults: Faults) -> Sounding:
    """The sounding with its reversed channels put right and its bad ones masked."""
    if faults.azimuth is not None:
        sounding = sounding.turned_to(faults.azimuth)
    for cause, mask in faults.drops.items():
        sounding = sounding.masking(cause, mask & sounding.present)
    return replace(sounding, values=sounding.values * faults.signs)


def _faults(sounding: Sounding, around: Neighbours, index: int) -> Faults:
    own, turn = float(np.median(sounding.azimuths[:, 1, 0])), sounding.declination or 0.0
    frames = {
        angle: usable(sounding.turned_to(angle)) for angle in dict.fromkeys([own, 0.0, turn, own + turn])
    }
    # Tensors that lack elements cannot be turned.
    frames = {
        angle: each
        for angle, each in frames.items()
        if np.isfinite(each).sum() >= np.isfinite(frames[own]).sum() / 2
    }
    faults = _dead(frames | _null_frame(sounding), around.level(index))
    if not faults.drops:
        faults = _reversed(frames, around, index)
    elif faults.azimuth is not None:
        faults = replace(faults, flips=_reversed_beside_dead(mended(sounding, faults)))
    tipper = _tipper_faults(usable(sounding.turned_to(0))[:, 2], sounding, around, index)
    flips = tipper.flips if not any(mask[2].any() for mask in faults.flips.values()) else {}
    near = _near_field(mended(sounding, faults), around, index)
    return Faults(faults.azimuth, faults.drops | tipper.drops | near, faults.flips | flips)


def _row_sizes(values: Array) -> Array:
    """Without its off-diagonal element, a row's size is not known."""
    sizes = np.abs(values[:, :2])
    return np.where(np.isnan(sizes[:, [0, 1], [1, 0]]), np.nan, np.fmax(sizes[..., 0], sizes[..., 1]))


def _null_frame(sounding: Sounding) -> dict[float, Array]:
    """Axes that no file states, if E is all but confined to one of them."""
    z = usable(sounding.turned_to(0))[:, :2]
    power = (z @ z.conj().mT).real
    doubled = (power[:, 0, 0] - power[:, 1, 1] + 2j * power[:, 0, 1]) / np.fmax(
        np.trace(power, axis1=1, axis2=2), 1e-30
    )
    middle = complex(median(doubled.real), median(doubled.imag))
    if not abs(middle) > 1 - 2 * _DEAD_IN_A_BAND**2:
        return {}
    angle = round((float(np.angle(middle, deg=True)) / 2 + 45) % 90 - 45, 1)
    return {angle: usable(sounding.turned_to(angle))}


def _dead(frames: dict[float, Array], level: Array) -> Faults:
    """`level` is the |Z| of the sites around, at this one's periods."""

    def balance(values: Array) -> float:
        return float(np.nan_to_num(np.abs(median(np.diff(np.log(_row_sizes(values) + 1e-30))[:, 0]))))

    best = max(map(balance, frames.values()))
    azimuth = next(angle for angle, each in frames.items() if balance(each) > best - 0.5)
    values = frames[azimuth]
    sizes = _row_sizes(values) + 1e-30
    gains = median(sizes / level[:, None])
    wrong = (gains > _GAIN) | (gains < 1 / _GAIN)

    if balance(values) > -np.log(_DEAD):
        weak = int(median(sizes[:, 0] / sizes[:, 1]) > 1)
        if not (gains[1 - weak] > _GAIN and gains[1 - weak] * gains[weak] > 1):
            cause = f"dead E{'xy'[weak]}: its row of Z is {np.exp(balance(values)):.0f} times weaker than the other"
            return Faults(azimuth, {cause: _ROWS[weak]})
    columns = np.abs(values[:, :2])
    if np.any(lopsided := median(columns[:, :, ::-1] / (columns + 1e-30)).max(axis=0) < _DEAD):
        name = "xy"[int(np.argmax(lopsided))]
        return Faults(
            None, {f"dead B{name}: its column of Z is far stronger than the other": np.ones((3, 2), bool)}
        )
    if wrong.any():
        gain = gains[wrong][0]
        amount = f"{gain**2:.2g} times that of the sites around"
        if wrong.all() or np.all((gains > _GAIN**0.5) | (gains < _GAIN**-0.5)):
            return Faults(
                None, {f"wrong gain or extreme distortion: the resistivity is {amount}": _IMPEDANCE}
            )
        row = int(np.argmax(wrong))
        return Faults(
            azimuth,
            {f"wrong gain or extreme distortion of E{'xy'[row]}: the resistivity is {amount}": _ROWS[row]},
        )

    for angle, each in frames.items():
        sizes = _row_sizes(each)
        lapsed = (sizes < _DEAD_IN_A_BAND * sizes[:, ::-1]) & ~(sizes > level[:, None] / _GAIN)
        if lapsed.sum() > 2:
            drops = {
                f"E{'xy'[row]} is dead in this band": lapsed[:, row, None, None] & _ROWS[row]
                for row in (0, 1)
            }
            return Faults(angle, {cause: mask for cause, mask in drops.items() if mask.any()})
    return Faults()


def _near_field(sounding: Sounding, around: Neighbours, index: int) -> dict[str, Array]:
    """Close to a fence or a railway, the phase falls to 0°. So it does over an insulator, but at many sites."""
    own = mean_phases(usable(sounding))
    lower = around.phase(index) - own
    runs, _ = scipy.ndimage.label(lower > 15)
    counts = np.bincount(runs, (np.abs(own) < 7) & (lower > 28))
    band = (runs > 0) & (counts[runs] > 2)
    cause = "a source near by: the phase falls to 0 degrees, and not at the sites around"
    return {cause: band[:, None, None] & np.ones((3, 2), bool)} if band.any() else {}


def _share(flags: Array, values: Array) -> Array:
    """Of the periods that have a value."""
    return np.sum(flags, axis=0) / np.maximum(np.isfinite(values).sum(axis=0), 1)


def _backwards(values: Array) -> Array:
    """For Zxy and Zyx, whether most phases are 180° from their quadrant. A 3-D phase gets there only by degrees."""
    modes = values[:, [0, 1], [1, 0]] * [1, -1]
    return _share(np.abs(np.angle(-modes * (1 - 1j))) < np.radians(60), modes) >= _MOST


def _reversed_beside_dead(sounding: Sounding) -> dict[str, Array]:
    rows = np.flatnonzero(_backwards(usable(sounding)))
    return {f"reversed E{'xy'[row]}: the phase is 180 degrees off": _ROWS[row] for row in rows}


def _reversed(frames: dict[float, Array], around: Neighbours, index: int) -> Faults:
    """One reversed channel changes the sign of det Z, in any axes. Two change that of Zxy - Zyx."""
    first = next(iter(frames.values()))
    z = np.where(np.isnan(first[:, :2]) & np.eye(2, dtype=bool), 0, first[:, :2])
    determinant = z[:, 0, 0] * z[:, 1, 1] - z[:, 0, 1] * z[:, 1, 0]
    mirrored = _share(determinant.imag < 0, determinant) >= _MOST

    def likeness(angle: float) -> float:
        z = np.nan_to_num(frames[angle][:, :2]) * np.where(_backwards(frames[angle]), -1, 1)[:, None]
        sizes = np.linalg.norm(z, axis=(1, 2))
        return float(median(np.abs(z[:, 0, 1] - z[:, 1, 0]) / np.where(sizes > 0, sizes, np.nan)))

    counts = [1] if mirrored else [2] if np.isfinite(determinant).any() else [1, 2]
    found = [angle for angle, each in frames.items() if _backwards(each).sum() in counts]
    diagonal, other = (np.abs(z[:, [0, 1], columns]) for columns in ([0, 1], [1, 0]))
    if mirrored and np.all(median(diagonal / (other + 1e-30)) > 2):
        return Faults(
            None,
            {"swapped channels: the diagonal of Z is the larger, and det Z has the wrong sign": _IMPEDANCE},
        )
    if not found:
        return Faults()

    azimuth = max(found, key=lambda angle: likeness(angle) + 0.005 * (angle == found[0]))
    rows = np.flatnonzero(_backwards(frames[azimuth]))
    # Zxy is also reversed by By, but then so is Ty.
    opposed = around.opposed(index, frames[azimuth][:, 2], azimuth)
    if opposed[1 - rows].any() and not opposed[np.setdiff1d([0, 1], 1 - rows)].any():
        cause = "reversed B{}: the phase is 180 degrees off, and the tipper opposes those around"
        return Faults(
            azimuth, flips={cause.format("yx"[row]): np.tile(np.arange(2) != row, (3, 1)) for row in rows}
        )
    flips = {f"reversed E{'xy'[row]}: the phase is 180 degrees off": _ROWS[row] for row in rows}
    return Faults(azimuth if len(rows) == 1 else None, flips=flips)


def _tipper_faults(tipper: Array, sounding: Sounding, around: Neighbours, index: int) -> Faults:
    """`tipper` is in geographic axes, where that is possible."""
    sizes = np.linalg.norm(np.nan_to_num(usable(sounding)[:, 2]), axis=1)
    sizes[~sounding.present[:, 2].any(axis=1)] = np.nan
    usual = np.nan_to_num(around.tipper_size(index))
    if 0 < median(sizes) < 1e-3 and np.median(sounding.errors[:, 2]) < 1e-3 and np.median(usual) > 0.02:
        return Faults(drops={"dead Bz: the tipper is below 0.001": _TIPPER})

    # Coasts and sea floors have tippers above 1, but at more than one site.
    wild = sizes > np.clip(3 * usual, 1, 5)
    if _share(wild, sizes) > 0.4:
        return Faults(
            drops={"impossible tipper: at most periods it is above 1, and far above those around": _TIPPER}
        )

    held = np.isfinite(tipper).all(axis=1)
    if held.sum() > 4 and np.ptp(np.log10(sounding.periods[held])) > 2.5:
        early = np.flatnonzero(held & (sounding.periods <= 100 * sounding.periods[held][0]))
        real, lasting = median(tipper[early].real), median(tipper[held].real)
        size = float(np.linalg.norm(real))
        steady = median(np.linalg.norm(tipper[early] - real, axis=1)) < 0.25 * size
        # Near a coast the same is seen, but only once the skin depth, |Z| T / π√2, reaches that far.
        first = early[:3]
        shallow = (
            median(np.fmax(*_row_sizes(usable(sounding))[first].T) * sounding.periods[first]) / 4.44 < _LOCAL
        )
        if size > 0.4 and steady and shallow and lasting @ real > 0.5 * size**2:
            cause = f"tilted Bz or steep slope: the tipper is real and about {size:.1f} from the shortest period on"
            return Faults(drops={cause: _TIPPER})

    drops = {"an impossible tipper": wild[:, None, None] & _TIPPER} if wild.any() else {}
    if around.encloses(index) and around.opposed(index, tipper, None).all():
        return Faults(drops=drops, flips={"reversed Bz: the tipper opposes those on all sides": _TIPPER})
    return Faults(drops=drops)
