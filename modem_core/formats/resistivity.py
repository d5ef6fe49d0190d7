"""What ModEM's 2-D and 3-D model files share: widths, the scale of resistivity, and our closing line."""

from __future__ import annotations

import json
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from modem_core.contracts import Array, Model
from modem_core.errors import InputError
from modem_core.formats.text import TextFile, shown

__all__ = ["Digits", "extras_line", "read_conductivity", "read_scale", "read_widths", "rows", "with_extras"]

Digits = Annotated[int, Field(ge=4, le=17, description="significant digits of the values written")]

# mtpy writes LOG for log10.
_SCALES = {"LOGE": "LOGE", "LN": "LOGE", "LOG10": "LOG10", "LOG": "LOG10", "LINEAR": "LINEAR"}
_EXTRAS = "# further properties and notes: "


def read_scale(text: TextFile, words: Sequence[str], others: Collection[str] = ()) -> str:
    """Return LOGE, LOG10 or LINEAR from the words after a grid's size, among which may be `others`."""
    scales = {_SCALES[word.upper()] for word in words if word.upper() in _SCALES}
    unknown = [word for word in words if word.upper() not in (*_SCALES, *others)]
    if len(scales) > 1 or (unknown and not scales):
        raise text.fault(f"{shown(' '.join(words))} should be one of LOGE, LOG10 and LINEAR")
    return scales.pop() if scales else "LINEAR"


def read_widths(text: TextFile, count: int, axis: str) -> Array:
    widths = text.numbers(count, f"the cell widths along {axis}")
    text.require(widths > 0, f"the cell widths along {axis} must be positive")
    return widths


def read_conductivity(text: TextFile, count: int, run: int, scale: str) -> Array:
    """Take resistivities, in rows of `run`, and return S/m in the file's order."""
    values = text.numbers(count, "the resistivities", run=run)
    if scale == "LINEAR":
        text.require(
            values > 1e-300, "a resistivity is not positive; logarithms need LOGE or LOG10 in the header"
        )
        return 1 / values
    logarithms = values * (np.log(10) if scale == "LOG10" else 1)
    text.require(
        np.abs(logarithms) < 700, f"a value is too large to be a logarithm, but the header says {scale}"
    )
    return np.exp(-logarithms)


def rows(conductivity: Array, scale: str, digits: int) -> str:
    """One line of resistivities for each row of a 2-D array."""
    if not np.all(np.isfinite(conductivity) & (conductivity > 0)):
        raise InputError("a model can be written only if its conductivities are finite and positive")
    values = {"LOGE": np.log, "LOG10": np.log10, "LINEAR": np.asarray}[scale](1 / conductivity)
    line = f" % .{digits - 1}E" * values.shape[1] + "\n"
    return (line * len(values)) % tuple(values.ravel().tolist())


def extras_line(model: Model, written: Collection[str]) -> str:
    """A closing comment, which ModEM and mtpy pass over, for whatever their layout has no place for."""
    properties = {name: values.tolist() for name, values in model.properties.items() if name not in written}
    notes = {key: note for key, note in model.notes.items() if key not in written}
    return f"{_EXTRAS}{json.dumps([properties, notes])}\n" if properties or notes else ""


def with_extras(model: Model, text: TextFile) -> Model:
    """Undo `extras_line`."""
    for number in range(len(text.lines), max(len(text.lines) - 5, 0), -1):
        line = text.lines[number - 1]
        if line.startswith(_EXTRAS):
            try:
                properties, notes = json.loads(line.removeprefix(_EXTRAS))
                notes = {key: str(note) for key, note in notes.items()}
                return replace(model.with_properties(**properties), notes={**model.notes, **notes})
            except (ValueError, TypeError, AttributeError, RecursionError) as error:
                raise text.fault("this line of further properties is damaged", number) from error
    return model
