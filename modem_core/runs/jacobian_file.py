"""The Jacobian and the sensitivity of each parameter, in an HDF5 file."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from modem_core.contracts import Array, Model
from modem_core.engine.jacobian import Jacobian
from modem_core.files import atomic
from modem_core.runs.run import Run

__all__ = ["write_jacobian"]

FORMAT_VERSION = 1


def write_jacobian(run: Run, path: Path, model: Model | None = None, *, matrix: bool = True) -> int:
    """Write ∂d/∂m at `model` or the start model, and return the number of solves that it took.

    d and m are as for `modem_core.jacobian`. Rows go to the file as they come, so J need not fit in memory.
    Without `matrix` only the sensitivity is kept.
    """
    import h5py

    parametrisation = run.parametrisation
    parameters = parametrisation.parameters.with_vector(parametrisation.encode(run.like_prior(model)))
    mapping = parametrisation.map.linearise(parameters.vector)
    errors = np.concatenate([survey.errors for survey in run.surveys])
    weights = np.divide(1, errors**2, out=np.zeros(len(errors)), where=errors > 0)

    with run.simulation() as simulation, atomic(path) as scratch, h5py.File(scratch, "w") as file:
        solved = simulation.solve(mapping.value)
        jacobian = Jacobian(solved, mapping, np.ones(len(errors)), parameters.size)
        stored = file.create_dataset("jacobian", jacobian.shape, float) if matrix else None
        squares = np.zeros(parameters.size)
        for entries, rows in jacobian.blocks():
            squares += weights[entries] @ rows**2
            if stored is not None:
                order = np.argsort(entries)
                stored[entries[order]] = rows[order]

        file.attrs.update(format="modem-jacobian", format_version=FORMAT_VERSION, solves=simulation.solves)
        file.attrs["mappings"] = [each.name for each in run.mappings]
        _write_data(file.create_group("data"), run, solved.data)
        _write_parameters(file, parameters, parameters.with_vector(np.sqrt(squares)))
        return simulation.solves


def _write_data(group: Any, run: Run, predicted: Array) -> None:
    """What each row of J is."""
    import h5py

    group["predicted"] = predicted
    tables = []
    for number, survey in enumerate(run.surveys, start=1):
        kinds = [survey.data_types[index] for index in survey.data_type]
        tables.append(
            {
                "survey": np.full(len(survey), number),
                "transmitter": survey.transmitter,
                "period": survey.along("period"),
                "site": np.array([each.name for each in survey.receivers], object)[survey.receiver],
                "type": np.array([kind.name for kind in kinds], object),
                "component": np.array(
                    [kind.components[at] for kind, at in zip(kinds, survey.component, strict=True)], object
                ),
                "imaginary": survey.imaginary,
                "observed": survey.values,
                "error": survey.errors,
            }
        )
    for name in tables[0]:
        column = np.concatenate([table[name] for table in tables])
        group.create_dataset(name, data=column, dtype=h5py.string_dtype() if column.dtype == object else None)


def _write_parameters(file: Any, parameters: Model, sensitivity: Model) -> None:
    """What each column of J is, and how strongly the data depend on it."""
    grid = file.create_group("grid")
    grid.attrs["kind"] = parameters.grid.kind
    for name, values in {**parameters.grid.arrays(), "volumes": parameters.grid.volumes}.items():
        grid[name] = values
    for name, values in parameters.properties.items():
        file[f"parameters/{name}"] = values
        file[f"parameters/{name}"].attrs["first_column"] = parameters.part(name).start
        file[f"sensitivity/{name}"] = sensitivity.properties[name]
        if parameters.in_cells(name):
            file[f"sensitivity_per_volume/{name}"] = sensitivity.properties[name] / parameters.grid.volumes
