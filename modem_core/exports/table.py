"""Data as CSV: one row per datum, in SI units with time going as exp(+iωt)."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from modem_core.contracts import Datum, Export, Fit, Scene
from modem_core.errors import InputError
from modem_core.formats.table import write_table


class Csv(Export):
    """Observed and predicted data for a spreadsheet."""

    name = "csv"
    suffixes = (".csv",)

    def write(self, scene: Scene, target: Path) -> str:
        if not scene.fits:
            raise InputError("CSV is for data; write a model as .nc, .vtk or .vts", target)
        return f"wrote {_write(target, scene.fits):,} rows to {target}"


def _write(path: Path, fits: Sequence[Fit]) -> int:
    """Returns the number of rows."""
    rows = [{"survey": number, **row} for number, fit in enumerate(fits, 1) for row in _rows(fit)]
    columns = list(dict.fromkeys(key for row in rows for key in row))
    write_table(path, columns, ([row.get(column) for column in columns] for row in rows))
    return len(rows)


def _rows(fit: Fit) -> Iterator[dict[str, Any]]:
    predicted = None if fit.predicted is None else fit.observed.with_values(fit.predicted).data()
    for datum in fit.observed.data():
        site, kind, name = datum.receiver, datum.data_type, datum.component
        unit = "rad" if name in kind.angles else "log10" if name in kind.logarithms else kind.unit
        row = {"method": fit.method, "site": site.name, **_plain(site, "")}
        if hasattr(site, "magnetic_azimuths"):
            row["azimuth"] = site.magnetic_azimuths[0]
        if reference := getattr(site, "reference", None):
            row["reference"] = reference.name
        if hasattr(datum.transmitter, "period"):
            row["period"] = datum.transmitter.period
        row |= _plain(datum.transmitter, "source_")
        row |= {"data_type": kind.name, "component": name, "unit": unit, "error": datum.error}
        yield row | _values(datum, "") | (_values(next(predicted), "predicted_") if predicted else {})


def _plain(thing: Any, prefix: str) -> dict[str, Any]:
    """The numbers and words that describe a receiver or a transmitter, other than those with a column."""
    fields = {
        prefix + key: value for key, value in vars(thing).items() if isinstance(value, int | float | str)
    }
    return {key: value for key, value in fields.items() if key not in ("name", "source_period")}


def _values(datum: Datum, prefix: str) -> dict[str, float]:
    values = {"real": datum.value.real}
    if datum.data_type.is_complex:
        values["imaginary"] = datum.value.imag
    values |= datum.data_type.columns(datum)
    return {prefix + key: value for key, value in values.items()}
