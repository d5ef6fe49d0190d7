"""Magnitudes and phases between a data file (Ωm, degrees) and the inside (log10, radians, exp(+iωt)).

ModEM's `Off_Diagonal_Rho_Phase` has had three forms, and its header does not say which a file has:

    main   Ωm, with the error in Ωm       arg Z in the block's sign convention (yx near ∓135°)
    older  Ωm, with the error a factor    always exp(+iωt), with 180° added to yx (near +45°)
    ln     ln Ωm, and its error           as in `older`
"""

from __future__ import annotations

import numpy as np

from modem_core.classic.formats.blocks import Header, listing
from modem_core.contracts import Array, DataFunctional

__all__ = ["FORMS", "QUESTION", "evident_form", "inwards", "outwards"]

FORMS = ("main", "older", "ln")
QUESTION = (
    "ModEM has three forms of resistivity and phase, and this block does not show which it has; say so with "
    '--rho-phase, or in a run file with format = {rho_phase = "main"} (Ωm, errors in Ωm, '
    'yx phases in their own quadrant), "older" '
    '(Ωm, errors as factors, yx phases near +45°) or "ln" (ln Ωm, yx phases near +45°)'
)

_LN10 = np.log(10)


def evident_form(kind: DataFunctional, component: Array, values: Array) -> str | None:
    """Only `main` has its yx phases outside ±90°. For a template of zeros the form does not matter."""
    phases = values[_among(kind, component, listing(kind).shifted_phases)]
    outside = np.cos(np.radians(phases)) < 0
    return "main" if not values.any() or 2 * outside.sum() > len(phases) else None


def inwards(header: Header, form: str, component: Array, values: Array, errors: Array) -> tuple[Array, Array]:
    """Convert real rows from the file. What has no logarithm becomes NaN; a template's zeros stay zero."""
    kind = header.data_type
    logs, phases = _among(kind, component, kind.logarithms), _among(kind, component, kind.angles)
    new_values, new_errors = values * header.factor, errors * header.factor

    new_values[phases] = np.radians(_phase(header, form, component[phases], values[phases]))
    new_errors[phases] = np.radians(errors[phases])

    value, error = values[logs], errors[logs]
    if form == "ln":
        new_values[logs], new_errors[logs] = value / _LN10, error / _LN10
    elif value.any():
        value = np.where(value > 0, value, np.nan)
        new_values[logs] = np.log10(value * header.factor)
        new_errors[logs] = np.log10(np.where(error, error, 1)) if form == "older" else error / (value * _LN10)
    return new_values, new_errors


def outwards(
    header: Header, form: str, component: Array, values: Array, errors: Array
) -> tuple[Array, Array]:
    """Undo `inwards`."""
    kind = header.data_type
    logs, phases = _among(kind, component, kind.logarithms), _among(kind, component, kind.angles)
    new_values, new_errors = values / header.factor, errors / header.factor

    new_values[phases] = _phase(header, form, component[phases], np.degrees(values[phases]))
    new_errors[phases] = np.degrees(errors[phases])

    value, error = values[logs], errors[logs]
    if form == "ln":
        new_values[logs], new_errors[logs] = value * _LN10, error * _LN10
    else:
        new_values[logs] = value = 10**value / header.factor
        new_errors[logs] = 10 ** np.minimum(error, 99) if form == "older" else error * value * _LN10
    return new_values, new_errors


def _phase(header: Header, form: str, component: Array, degrees: Array) -> Array:
    """Its own inverse."""
    kind = header.data_type
    if form != "main":
        return np.where(
            _among(kind, component, listing(kind).shifted_phases),
            degrees - np.copysign(180, degrees),
            degrees,
        )
    return -degrees if header.minus and listing(kind).signed_phases else degrees


def _among(kind: DataFunctional, component: Array, names: tuple[str, ...]) -> Array:
    return np.array([name in names for name in kind.components])[component]
