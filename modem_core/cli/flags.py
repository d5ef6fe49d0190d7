"""A component's options as the arguments and flags of a command."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from inspect import Parameter, Signature
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

import typer
from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from modem_core.errors import InputError
from modem_core.options import option

Record = TypeVar("Record", bound=BaseModel)


def parameters(fields: Mapping[str, FieldInfo], positional: Sequence[str] = ()) -> Iterator[Parameter]:
    """What typer needs to know of each option. Values stay text, and None if not given: `record_of` reads them."""
    for key in [*positional, *(key for key in fields if key not in positional)]:
        field, (_, default, meaning) = fields[key], option(key, fields[key])
        kinds = _kinds(field.annotation)
        many = list in kinds and (Path in kinds or key in positional)
        kind: Any = bool if kinds - {type(None)} == {bool} else list[str] if many else str
        text = meaning[:1].upper() + meaning[1:] + ("." if default[0] == "(" else f". Default: {default}.")
        if key in positional:
            about: Any = typer.Argument(metavar=key.upper(), help=text, show_default=False)
        else:
            metavar = None if kind is bool else "PATH" if Path in kinds else "VALUE"
            about = typer.Option(metavar=metavar, help=text, show_default=False)
        empty = Parameter.empty if key in positional and field.is_required() else None
        yield Parameter(key, Parameter.KEYWORD_ONLY, default=empty, annotation=Annotated[kind | None, about])


def with_parameters(function: Callable[..., None], found: Sequence[Parameter]) -> Callable[..., None]:
    """Let a function of `**values` show typer these parameters."""
    function.__signature__ = Signature(found)  # type: ignore[attr-defined]
    function.__annotations__ = {each.name: each.annotation for each in found}
    return function


def record_of(record: type[Record], values: Mapping[str, Any], positional: Sequence[str] = ()) -> Record:
    """Check the values that were given. A list is written with commas."""
    given = {key: value for key, value in values.items() if value is not None and value != []}
    for key, value in given.items():
        kinds = _kinds(record.model_fields[key].annotation) if key in record.model_fields else set()
        if isinstance(value, str) and kinds & {list, tuple}:
            given[key] = value.replace(",", " ").split()
    try:
        return record.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        cause = fault["msg"].removeprefix("Value error, ")
        if fault["type"] == "extra_forbidden":
            cause = f"it does not apply to '{getattr(record, 'name', record.__name__)}'"
        key = str(fault["loc"][0]) if fault["loc"] else ""
        name = key.upper() if key in positional else f"--{key.replace('_', '-')}"
        raise InputError(f"{name}: " * bool(key) + cause[:1].lower() + cause[1:]) from None


def _kinds(annotation: Any) -> set[Any]:
    """Every type that an annotation names, at any depth."""
    origin, inner = get_origin(annotation), get_args(annotation)
    if origin is None:
        return {annotation} if isinstance(annotation, type) else set()
    own = {origin} & {list, tuple}
    return own.union(*map(_kinds, inner[:1] if origin is Annotated else inner))
