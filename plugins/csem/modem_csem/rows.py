"""What both data formats do with their rows."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from modem_core.classic.formats import merged_periods, unrepeated
from modem_core.contracts import Datum, Survey
from modem_core.errors import InputError
from modem_core.formats.text import TextFile


def from_degrees(datum: Datum) -> Datum:
    return _scaled_phase(datum, math.pi / 180)


def to_degrees(datum: Datum) -> Datum:
    return _scaled_phase(datum, 180 / math.pi)


def _scaled_phase(datum: Datum, factor: float) -> Datum:
    if datum.component not in datum.data_type.angles:
        return datum
    return datum._replace(value=datum.value * factor, error=datum.error * factor)


def gather(
    text: TextFile, data: Sequence[Datum], duplicates: str, notes: Mapping[str, str] | None = None
) -> Survey:
    """Make a survey, with periods that differ only by rounding merged and with no datum twice."""
    if not data:
        raise InputError("there are no data", text.path)
    for datum in data:
        if datum.error < 0:
            raise text.fault("an error cannot be negative", datum.line)
    periods = merged_periods(datum.transmitter.period for datum in data)
    sources = {each: replace(each, period=periods[each.period]) for each in {d.transmitter for d in data}}
    data = [datum._replace(transmitter=sources[datum.transmitter]) for datum in data]

    known: dict[Any, int] = {}
    keys = np.array([[known.setdefault((d.transmitter, d.receiver, d.component), len(known))] for d in data])
    numbers = np.array([(datum.value.real, datum.value.imag, datum.error) for datum in data])
    keep = unrepeated(text, keys, numbers, np.array([datum.line for datum in data]), duplicates)
    return Survey.of((data[index] for index in keep), text.path, notes)
