"""From each site's measured data to those of the inversion: turned, interpolated and floored."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from modem_core.contracts import Array, PrepareLog
from modem_mt.field.reading import some
from modem_mt.field.sounding import Sounding, listing
from modem_mt.prepare.sampling import floored, sampled
from modem_mt.prepare.settings import Settings

# For each method, where the elements of a sounding go: data type, component and sign.
_Z, _T = "Full_Impedance", "Full_Vertical_Components"
ELEMENTS = {
    "mt3d": {
        (0, 0): (_Z, "ZXX", 1),
        (0, 1): (_Z, "ZXY", 1),
        (1, 0): (_Z, "ZYX", 1),
        (1, 1): (_Z, "ZYY", 1),
        (2, 0): (_T, "TX", 1),
        (2, 1): (_T, "TY", 1),
    },
    "mt2d": {
        (0, 1): ("TE_Impedance", "TE", 1),
        (1, 0): ("TM_Impedance", "TM", 1),
        (2, 1): ("Tzy_Impedance", "Ty", -1),
    },
}


def select(
    soundings: Sequence[Sounding], azimuths: Array, periods: Array, settings: Settings, log: PrepareLog
) -> list[Sounding]:
    """`azimuths` are those of the grid's x axis at each site. Sites with no data left are not returned."""
    if all(each.selected for each in soundings):
        unasked = {"floor", "tipper_floor"} - settings.model_fields_set
        if all(np.all(each.errors[each.present] > 0) for each in soundings):
            settings = settings.model_copy(update=dict.fromkeys(unasked, 0.0))
    size = "the off-diagonal |Z| of each row" if settings.floor_of == "row" else "√|Zxy Zyx|"
    floors = f"{100 * settings.floor:g} % of {size}; {settings.tipper_floor:g} for the tipper"
    log.decision(
        f"Error floors: {floors if settings.floor or settings.tipper_floor else 'none; the errors are kept'}"
    )

    chosen = [_site(*pair, periods, settings, log) for pair in zip(soundings, azimuths, strict=True)]
    if empty := [each.name for each in chosen if not each.present.any()]:
        log.warning(f"{some(empty)}: left out, as no data are left at the periods and in the axes chosen")
    return [each for each in chosen if each.present.any()]


def _site(
    measured: Sounding, azimuth: float, periods: Array, settings: Settings, log: PrepareLog
) -> Sounding:
    used = np.zeros((3, 2), bool)
    for row, column in ELEMENTS[settings.method]:
        used[row, column] = row < 2 or settings.tipper

    def drop(lost: Array, at: Array, cause: str) -> None:
        if np.any(lost & used):
            log.detail(f"site {measured.name}: dropped {listing(lost & used, at)}: {cause}")

    turned = measured.turned_to(azimuth)
    lost = measured.present & ~turned.present
    if settings.method == "mt3d" and lost.sum() > measured.present.sum() / 4:
        own = float(np.median(measured.azimuths[:, 1, 0]))
        log.detail(
            f"site {measured.name}: its tensors are incomplete, so they stay in their own axes at {own:g}°"
        )
        turned = measured.turned_to(own)
    drop(measured.present & ~turned.present, measured.periods, "an incomplete tensor cannot be turned")

    found = sampled(turned, periods)
    for cause, mask in found.masks.items():
        drop(mask, periods, f"at or beside a masked point ({cause})")
    beyond = ~found.present & ~found.masked & turned.present.any(axis=0)
    drop(beyond, periods, "beyond the periods measured, or in a gap")
    found = floored(found, settings.floor, settings.floor_of, settings.tipper_floor)
    drop(found.present & (found.errors <= 0), periods, "no error is given, and no floor applies")
    kept = replace(found, values=np.where(used & (found.errors > 0), found.values, np.nan))
    if not kept.present.any():
        log.detail(f"site {measured.name}: dropped, as none of its data are left")
    return kept
