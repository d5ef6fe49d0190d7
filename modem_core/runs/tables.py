"""The tables of a run file that belong to no component."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, PositiveFloat, TypeAdapter, ValidationInfo

from modem_core.contracts import InputPath, Model, Options, Survey
from modem_core.grids import Surface


def _file_or(kind: type, *, or_number: bool = False, words: tuple[str, ...] = ()) -> PlainValidator:
    """Accept the path of a file, or from Python the value that such a file holds."""

    def check(value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, kind) or (isinstance(value, str) and value in words):
            return value
        if isinstance(value, str | Path):
            return TypeAdapter(InputPath).validate_python(value, context=info.context)
        if or_number and type(value) in (int, float) and 0 < value < math.inf:
            return float(value)
        raise ValueError("expected a file name" + (" or a positive resistivity" if or_number else ""))

    return PlainValidator(check)


class ModelTable(Options):
    prior: Annotated[Path | float | Model, _file_or(Model, or_number=True)] = Field(
        description="model file; or, with a [grid] table, a uniform resistivity in Ωm"
    )
    start: Annotated[Path | Model | None, _file_or(Model)] = Field(
        None, description="model file to start from and to predict data for; by default the prior"
    )
    surface: Annotated[
        Path | Literal["steps", "none"] | Surface | None, _file_or(Surface, words=("steps", "none"))
    ] = Field(
        None,
        description="the ground or sea floor that cuts the cells: a table of x, y and z; 'steps' to infer it from "
        "the prior's air and sea; or 'none'; by default that in the prior's file",
    )
    sea: PositiveFloat | None = Field(
        None, description="resistivity in Ωm of the sea above a surface; by default that of the prior's sea"
    )
    format: Any = Field(None, description="model format: a name or a table; by default the method's")


class SurveyTable(Options):
    method: Any = Field(description="name of the method; its options are further keys of this table")
    data: Annotated[Path | Survey, _file_or(Survey)] = Field(description="data file")
    format: Any = Field(None, description="data format: a name or a table; by default the method's")
    edits: Any = Field(
        None, description="rules that drop, restore, flip or reweigh data: a file, a rule, or a list of those"
    )
    weight: PositiveFloat = Field(1.0, description="multiplies this survey's share of the misfit")
    grid: Any = Field(None, description="forward grid, as a table; by default the model's grid")
    solver: Any = Field(None, description="solver for this survey, in place of [solver]")


class OutputTable(Options):
    folder: Path = Field(Path("run"), description="where results go")
    observers: list[Any] | None = Field(
        None, description="observers, by name or table; by default the report"
    )


class Tables(Options):
    """A whole run file."""

    model: Any
    survey: Any
    grid: Any = None
    solver: Any = None
    mapping: Any = None
    covariance: Any = None
    misfit: Any = Field(default_factory=dict)
    search: Any = None
    parallel: Any = None
    output: Any = Field(default_factory=dict)
    uncertainty: Any = Field(default_factory=dict)
