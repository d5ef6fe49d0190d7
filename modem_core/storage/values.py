"""Models, surveys and components as groups of an HDF5 file. Classes are found by name; nothing is pickled."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from pydantic import BaseModel, TypeAdapter, ValidationError

from modem_core.contracts import DataFunctional, Edits, GridMaker, Method, Model, Rule, Survey, Transmitter
from modem_core.contracts.model import frozen
from modem_core.registry import Registry
from modem_core.storage.container import get_arrays, get_json, plain, put_arrays, put_json

COLUMNS = {
    "transmitter": int,
    "data_type": int,
    "receiver": int,
    "component": int,
    "imaginary": bool,
    "values": float,
    "errors": float,
    "lines": int,
}
"""The arrays of a survey, which have one element per entry of the data vector."""

_TRAITS = ("components", "is_complex", "unit", "angles", "logarithms", "needs_reference")


def describe(component: Any) -> dict[str, Any]:
    """A component as its table in a run file, with every option spelt out."""
    options = dict(component) if isinstance(component, BaseModel) else {}
    return plain({"name": getattr(component, "name", type(component).__name__), **options})


def rebuild(kind: Any, table: Mapping[str, Any]) -> Any:
    """Undo `describe`, given the class. Options that it no longer has are left out."""
    options = {key: value for key, value in table.items() if key in kind.model_fields}
    try:
        return kind.model_validate(options)
    except ValidationError:
        # An option may name an input file that is gone by now.
        return kind.model_construct(**options)


def put_model(group: Any, model: Model) -> None:
    put_arrays(group, "grid", model.grid.arrays()).attrs["kind"] = model.grid.kind
    put_arrays(group, "properties", model.properties)
    put_json(group, "notes", dict(model.notes))


def get_model(group: Any, registry: Registry) -> Model:
    grid = registry.find(GridMaker, group["grid"].attrs["kind"]).restore(get_arrays(group["grid"]))
    return Model(grid, get_arrays(group["properties"]), get_json(group, "notes"))


def dictionaries(survey: Survey) -> dict[str, Any]:
    """What a survey's indices refer to, as it is stored."""
    data_types = [
        describe(kind) | {trait: getattr(kind, trait) for trait in _TRAITS} for kind in survey.data_types
    ]
    return plain(
        {"transmitters": survey.transmitters, "data_types": data_types, "receivers": survey.receivers}
    )


def put_survey(group: Any, method: Method, survey: Survey) -> None:
    put_json(group, "method", describe(method))
    for name, entries in dictionaries(survey).items():
        put_json(group, name, entries)
    for name in COLUMNS:
        group[name] = getattr(survey, name)
    put_json(group, "notes", dict(survey.notes))
    put_json(group, "path", survey.path)


def get_survey(group: Any, method: Any, installed: Mapping[str, DataFunctional]) -> Survey:
    """Read a survey. `method` is the method or its class, and `installed` are its data types."""
    transmitters = _records(get_json(group, "transmitters"), method.transmitter_type, method is Method)
    receivers = _records(get_json(group, "receivers"), method.receiver_type, method is Method)
    data_types = tuple(_data_type(table, installed) for table in get_json(group, "data_types"))
    columns = {name: frozen(group[name][()], dtype) for name, dtype in COLUMNS.items()}
    path, notes = get_json(group, "path"), get_json(group, "notes")
    survey = Survey(transmitters, data_types, receivers, **columns, path=path and Path(path), notes=notes)
    _check(survey)
    return survey


def put_edits(group: Any, method: Method, edits: Edits) -> None:
    put_survey(group, method, edits.data)
    group["dropped_by"] = edits.dropped_by
    put_json(group, "rules", [rule.model_dump(by_alias=True, exclude_defaults=True) for rule in edits.rules])
    put_json(group, "file", {"name": edits.file, "start": edits.in_file.start, "stop": edits.in_file.stop})


def get_edits(group: Any, method: Any, installed: Mapping[str, DataFunctional]) -> Edits:
    data, dropped_by = get_survey(group, method, installed), frozen(group["dropped_by"][()], int)
    rules, file = tuple(map(Rule.model_validate, get_json(group, "rules"))), get_json(group, "file")
    if dropped_by.shape != data.values.shape or dropped_by.max() >= len(rules):
        raise ValueError("the edits do not match their data")
    return Edits(data, dropped_by, rules, file["name"], range(file["start"], file["stop"]))


def _records(rows: list[dict[str, Any]], kind: Any, uninstalled: bool) -> tuple[Any, ...]:
    """Without their plugin, transmitters that have no period keep their plain numbers and words."""
    if uninstalled and kind is Transmitter and not all("period" in row for row in rows):
        plain_rows = [{key: each for key, each in row.items() if np.isscalar(each)} for row in rows]
        return tuple(_Stored(**row) for row in plain_rows)
    return tuple(TypeAdapter(list[kind]).validate_python(rows))


class _Stored(SimpleNamespace):
    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(vars(self).values()))


def _data_type(table: Mapping[str, Any], installed: Mapping[str, DataFunctional]) -> DataFunctional:
    found = installed.get(table["name"])
    if found is not None and list(found.components) == table["components"]:
        return rebuild(type(found), table)

    # Without its plugin a data type can still be listed and drawn, from what the file says about it.
    def evaluate(self: DataFunctional, fields: Any) -> Any:
        raise NotImplementedError(f"the data type '{self.name}' is not installed")

    traits = {key: tuple(table[key]) if isinstance(table[key], list) else table[key] for key in _TRAITS}
    members = {"name": table["name"], "methods": (), "evaluate": evaluate, "__module__": __name__}
    return type("StoredDataType", (DataFunctional,), members | traits)()


def _check(survey: Survey) -> None:
    if not survey.values.size or {getattr(survey, name).shape for name in COLUMNS} != {(survey.values.size,)}:
        raise ValueError("the arrays of the survey are empty or differ in length")

    def within(name: str, limit: Any) -> None:
        indices = getattr(survey, name)
        if np.any((indices < 0) | (indices >= limit)):
            raise ValueError(f"an index in '{name}' is out of range")

    within("transmitter", len(survey.transmitters))
    within("receiver", len(survey.receivers))
    within("data_type", len(survey.data_types))
    within("component", np.array([len(kind.components) for kind in survey.data_types])[survey.data_type])
    paired = np.array([kind.is_complex for kind in survey.data_types])[survey.data_type]
    if not np.array_equal(np.r_[False, paired & ~survey.imaginary], np.r_[survey.imaginary, False]):
        raise ValueError("real and imaginary parts do not come in pairs")
