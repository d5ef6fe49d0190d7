"""The data as the page draws and edits them. Arrays travel as base64 text."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from modem_core.contracts import Array, Edits, Fit
from modem_core.contracts.axes import band_axis, coordinates, source_names
from modem_core.edits.file import COMMENT, HEADER, cells_of
from modem_core.plots.curves import Curves, curves
from modem_core.plots.misfit import highest_bar
from modem_core.plots.view import View


def packed(values: Array, dtype: str = "<f4") -> str:
    with np.errstate(over="ignore"):
        return base64.b64encode(np.asarray(values).astype(dtype).tobytes()).decode()


def stations(shown: Curves, number: int, view: View, measured: Edits | None) -> dict[str, Any]:
    """The curves of the survey with that number."""
    places = view.places(shown.stations) / [view.unit(axis)[1] for axis in range(3)]
    datum = np.cumsum(~shown.survey.imaginary) - 1
    return {
        "number": number,
        "names": shown.names,
        "places": places.tolist(),
        "rms": packed(shown.rms),
        "highestBar": highest_bar(shown.rms),
        "xLabel": shown.axis.label,
        "xLogarithmic": shown.axis.logarithmic,
        "joined": shown.joined,
        "limits": {
            panel: packed(np.array([shown.limits(panel, each) for each in range(len(shown.names))]))
            for panel in shown.panels
        },
        "series": [
            {key: getattr(each, key) for key in ("panel", "name", "logarithmic", "cyclic")}
            | {key: packed(getattr(each, key)) for key in ("station", "x", "observed", "error", "predicted")}
            | {"datum": packed(datum[each.entry], "<i4")}
            for each in shown.series
        ],
        "measured": _measured(shown, measured) if measured else [],
    }


def _measured(shown: Curves, measured: Edits) -> list[dict[str, Any]]:
    """The same curves of the field data, with `shown`'s numbers for the stations."""
    numbers, found = {name: number for number, name in enumerate(shown.names)}, []
    for field in curves(Fit("", measured.data)):
        station = np.array([numbers.get(name, -1) for name in field.names])
        found += [
            {"panel": each.panel, "name": each.name, "station": packed(station[each.station])}
            | {"x": packed(each.x), "observed": packed(each.observed)}
            | {"ignored": packed(~measured.kept[each.entry], "u1")}
            for each in field.series
            if field.axis == shown.axis
        ]
    return found


def editable(fits: Sequence[Fit]) -> list[dict[str, Any]]:
    """For each survey its rules, and for each datum the words with which a new rule would name it."""
    taken, found = {fit.edits.file for fit in fits if fit.edits}, []
    for number, fit in enumerate(fits, 1):
        edits = fit.edits or Edits(fit.observed, np.full(len(fit.observed), -1))
        survey, axis = edits.data, band_axis(edits.data)
        first = ~survey.imaginary
        bands, band = np.unique(coordinates(survey, axis)[first], return_inverse=True)
        starts = np.cumsum([0, *(len(kind.components) for kind in survey.data_types)])
        # A new file must not take the name of one whose rules it lacks.
        fresh = "more-edits" if edits.rules or any(taken) else "edits"
        found.append(
            {
                "file": edits.file or f"{fresh}{f'-{number}' * (len(fits) > 1)}.csv",
                "named": bool(edits.file),
                "head": [f"# {COMMENT}", ",".join(HEADER)],
                "rules": [cells_of(rule) for rule in edits.rules],
                "inFile": [edits.in_file.start, edits.in_file.stop],
                "sites": [each.name for each in survey.receivers],
                "sources": source_names(survey),
                "components": [name for kind in survey.data_types for name in kind.components],
                "bands": bands.tolist(),
                "unit": axis.unit,
                "columns": {
                    "site": packed(survey.receiver[first], "<i4"),
                    "source": packed(survey.transmitter[first], "<i4"),
                    "component": packed((starts[survey.data_type] + survey.component)[first], "<i4"),
                    "band": packed(band, "<i4"),
                    "rule": packed(edits.dropped_by[first], "<i4"),
                },
            }
        )
    return found
