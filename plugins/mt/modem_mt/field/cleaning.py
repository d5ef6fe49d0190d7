"""What is done to a sounding from any reader: its periods are sorted, its fillers masked, its axes checked."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from modem_core.contracts import Array
from modem_core.errors import InputError
from modem_mt.field.conventions import Tell
from modem_mt.field.sounding import Sounding, at_rows, right_angles

_PLAUSIBLE = (1e-9, 1e10)  # periods in s


def cleaned(raw: Sounding, tell: Tell) -> Sounding:
    """Raises `InputError` if nothing can be used."""
    if not np.isnan(raw.latitude + raw.longitude) and not (
        abs(raw.latitude) <= 90 and abs(raw.longitude) <= 360
    ):
        raise InputError(f"latitude {raw.latitude:g}, longitude {raw.longitude:g} is no place on Earth")
    if np.any((raw.periods < _PLAUSIBLE[0]) | (raw.periods > _PLAUSIBLE[1])):
        raise InputError("its periods or frequencies are not all positive numbers of a plausible size")
    if np.isnan(raw.periods).any():
        tell(f"{np.isnan(raw.periods).sum()} of its rows have no period, and are left out")
    sounding = _masked(_sorted(at_rows(raw, ~np.isnan(raw.periods)), tell))
    if not sounding.present.any():
        causes = "; ".join(sounding.masks)
        raise InputError(
            f"all its data are masked: {causes}" if causes else "it holds no impedance and no tipper"
        )
    return _in_quadrant(_with_sound_axes(sounding, tell), tell)


def _sorted(raw: Sounding, tell: Tell) -> Sounding:
    """Where bands overlap, a period comes twice. The fuller row is kept, and of equals the first."""
    order = np.lexsort((-np.sum(raw.present & (raw.values != 0), axis=(1, 2)), raw.periods))
    first = np.diff(raw.periods[order], prepend=0) > 0
    if not first.all():
        tell(f"{np.sum(~first)} of its periods come twice, and one set of data is kept for each")
    return at_rows(raw, order[first])


def _masked(raw: Sounding) -> Sounding:
    """Writers put 0 or EMPTY for a point that was edited out, and for a component that was not measured."""
    values, errors = raw.values, np.where((raw.errors > 0) & (raw.errors < 1e30), raw.errors, 0)
    held = (np.abs(values) < 1e30) & (values != 0)
    # Over a 1-D or 2-D earth, synthetic diagonals are truly 0. They come with errors; fillers do not.
    zero = (values == 0) & (errors > 0)
    may_vanish = np.array([[True, False], [False, True], [True, True]])
    held |= zero & may_vanish & held.any(axis=2, keepdims=True)
    held[:, 2] |= zero[:, 2] & raw.selected

    aimless = ~np.isfinite(raw.azimuths.sum(axis=2, keepdims=True))
    aimless[:, :2] = aimless[:, :2].any(axis=1, keepdims=True)
    sounding = replace(
        raw,
        elevation=raw.elevation if np.isfinite(raw.elevation) else 0.0,
        values=np.where(held, values, np.nan),
        errors=np.where(held, errors, 0),
        azimuths=np.where(aimless, right_angles(0.0), raw.azimuths),
    )
    sounding = sounding.masking("empty, zero or not a number", ~held & held.any(axis=0))
    return sounding.masking("the file gives no angle for it", held & aimless)


def _with_sound_axes(sounding: Sounding, tell: Tell) -> Sounding:
    """Take each channel's direction as stated, unless the data show that a sensor's was already put right.

    A dipole that was laid backwards is often recorded so, though the processing has reversed it.
    """
    azimuths = sounding.azimuths
    if np.any(np.abs(np.sin(np.radians(azimuths[..., 1] - azimuths[..., 0]))) < 0.17):
        raise InputError("two of its sensors lie within 10° of parallel, so its data cannot be turned")
    # Of the four channels' directions for x, the one that most others share
    x = azimuths[:, :2].reshape(-1, 4)[:, [2, 3, 0, 1]] - [0, 90, 0, 90]
    votes = np.sum(np.cos(np.radians(x[:, :, None] - x[:, None])) > 0.5, axis=2)
    nominal = right_angles(x[np.arange(len(x)), votes.argmax(axis=1)])[:, None]
    odd = np.cos(np.radians(azimuths - nominal)) < 0.5
    odd[:, 2] &= azimuths[:, 2] == azimuths[:, 1]
    mended = replace(sounding, azimuths=np.where(odd, nominal, azimuths))
    if not (odd.any() and _likeness(mended) > _likeness(sounding) + 0.3):
        return sounding
    tell("it states reversed or swapped sensors, but its data show them put right, and are taken so")
    return mended


def _likeness(sounding: Sounding) -> float:
    """Re(Zxy - Zyx) / ‖Z‖, which no rotation changes. It is 1 over a half-space, for either sign of time."""
    usable = np.where(sounding.present, sounding.values, 0)
    impedances = replace(sounding, values=usable, masks={}).turned_to(0).values[:, :2]
    sizes = np.linalg.norm(impedances, axis=(1, 2))
    shares = (impedances[:, 0, 1] - impedances[:, 1, 0]).real[sizes > 0] / sizes[sizes > 0]
    return float(np.median(shares)) if shares.size else 0.0


def _in_quadrant(sounding: Sounding, tell: Tell) -> Sounding:
    """No polarity or rotation puts both phases in the fourth quadrant, but the other sign of time does.

    So does a wrong calibration. That also changes the slope of |Z|, which is about -1 for 90° of phase.
    """
    x = sounding.azimuths[:, 1:2, 0]
    signs = np.sign(np.cos(np.radians(sounding.azimuths[:, :2] - right_angles(x))))  # -1: laid backwards
    modes = np.where(sounding.present, sounding.values, np.nan)[:, [0, 1], [1, 0]] * [1, -1]
    modes *= signs[:, 0] * signs[:, 1, ::-1]
    curves = [(sounding.periods[np.isfinite(mode)], mode[np.isfinite(mode)]) for mode in modes.T]
    if all(_is_conjugate(*curve) for curve in curves):
        tell("the phases of both ZXY and ZYX show time going as exp(-iωt), so its data are conjugated")
        return replace(sounding, values=sounding.values.conj())
    odd = [np.sum((mode.real < 0) | (mode.imag < 0)) > 0.6 * len(mode) for _, mode in curves]
    if names := " and ".join(name for name, flag in zip(("ZXY", "ZYX"), odd, strict=True) if flag):
        tell(f"most phases of {names} are out of their quadrant; check the polarity and the calibration")
    return sounding


def _is_conjugate(periods: Array, impedances: Array) -> bool:
    phases = np.angle(impedances, deg=True)
    if len(phases) < 3 or np.mean((phases > -90) & (phases < -5)) < 0.75:
        return False
    slope = np.median(np.diff(np.log(np.abs(impedances))) / np.diff(np.log(periods)))
    return bool(abs(slope - np.median(phases) / 90) < 0.3)
