"""Models and data in HDF5, with every digit and for every method. The layout is in docs/runs.md."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from modem_core.contracts import DataFormat, DataFunctional, Grid, Method, Model, ModelFormat, Survey
from modem_core.errors import InputError
from modem_core.registry import installed
from modem_core.storage import layout, read_run, values
from modem_core.storage.container import get_json, is_hdf5, reading, writing

_MODEL, _DATA = "modem model", "modem data"


class Hdf5Model(ModelFormat):
    """A model in HDF5, exactly. A `run.h5` is read as the model of its last iteration."""

    name = "hdf5"
    text = False

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return is_hdf5(path)

    def read(self, path: Path, grid: Grid | None = None) -> Model:
        with reading(path, _MODEL, layout.RUN) as file:
            if file.attrs["format"] == layout.RUN:
                return read_run(path).model()
            model = values.get_model(file, installed())
        for name, part in model.properties.items():
            if name.startswith("conductivity") and not model.in_cells(name):
                raise InputError(f"{name} has shape {part.shape}, and the grid {model.grid.shape}", path)
        return model

    def write(self, path: Path, model: Model) -> None:
        with writing(path, _MODEL) as file:
            values.put_model(file, model)


class Hdf5Data(DataFormat):
    """A survey in HDF5, exactly."""

    name = "hdf5"
    text = False

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return is_hdf5(path)

    def read(self, path: Path, method: Method, data_types: Mapping[str, DataFunctional]) -> Survey:
        with reading(path, _DATA) as file:
            stored = get_json(file, "method")["name"]
            if stored != method.name:
                raise InputError(f"these data are for the method '{stored}', not '{method.name}'", path)
            survey = values.get_survey(file, method, data_types)
        for kind in survey.data_types:
            if type(kind) is not type(data_types.get(kind.name)):
                known = ", ".join(data_types)
                raise InputError(f"the data type '{kind.name}' is not among those installed: {known}", path)
        # The stored line numbers are those of the text file that the data first came from.
        return replace(survey, path=path, lines=np.zeros_like(survey.lines))

    def write(self, path: Path, method: Method, survey: Survey) -> None:
        with writing(path, _DATA) as file:
            values.put_survey(file, method, survey)
