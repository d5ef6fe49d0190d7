"""The options of a component or table, as people read them."""

import json
from typing import Literal, NamedTuple, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo


class Option(NamedTuple):
    key: str
    default: str
    """As a run file would spell it."""
    meaning: str


def describe(record: type[BaseModel]) -> list[Option]:
    return [option(key, field) for key, field in record.model_fields.items()]


def option(key: str, field: FieldInfo) -> Option:
    value = None if field.is_required() else field.get_default(call_default_factory=True)
    default = "(required)" if field.is_required() else "(unset)"
    if value is not None:
        default = json.dumps(value, default=str, ensure_ascii=False)
    meaning = field.description or ""
    if get_origin(field.annotation) is Literal:
        meaning += f" (one of {', '.join(map(json.dumps, get_args(field.annotation)))})"
    return Option(key, default, meaning.strip())
