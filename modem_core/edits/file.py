"""The rules file: a table with one rule to a row."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError

from modem_core.contracts import Rule
from modem_core.formats.table import Columns, Row, write_table
from modem_core.formats.text import shown
from modem_core.registry import suggest

HEADER = ("action", "site", "source", "component", "from", "to", "value", "reason")
COMMENT = "Rules apply in order: drop / restore / flip / scale (errors) / floor. An empty cell means all."

_ACTIONS = get_args(Rule.model_fields["action"].annotation)
_COLUMNS = Columns(
    required=HEADER[:1],
    optional=HEADER[1:],
    names=("site", "source", "reason"),
    aliases={
        **dict.fromkeys(("station", "receiver", "name"), "site"),
        **dict.fromkeys(("from_s", "start", "min", "shortest", "period_min", "min_period"), "from"),
        **dict.fromkeys(("to_s", "end", "max", "longest", "period_max", "max_period"), "to"),
        "transmitter": "source",
    },
)


def read_rules(path: Path) -> dict[int, Rule]:
    """Return the rules of a file, in order, by their lines."""
    table = _COLUMNS.read(path)
    missing = [column for column in ("site", "component", "from", "to") if column not in table.columns]
    if missing and table.unread:
        raise table.file.fault(
            f"the column {table.unread[0]} is unknown and '{missing[0]}' is missing, so the rules might reach "
            f"more data than is meant; known: {', '.join(HEADER)}"
        )
    return {row.line: _rule(row) for row in table}


def _rule(row: Row) -> Rule:
    cells: dict[str, Any] = {column: text for column in HEADER if (text := row.text(column, ""))}
    cells["action"] = action = row.text("action").lower()
    if action not in _ACTIONS:
        known = ", ".join(_ACTIONS)
        raise row.fault(f"unknown action {shown(action)}{suggest(action, _ACTIONS)}; known: {known}")
    for column in cells.keys() & {"from", "to"}:
        cells[column] = row.number(column)
    if text := row.text("value", ""):
        cells["value"] = f"{row.parse(text.removesuffix('%').strip(), 'value')}{'%' * text.endswith('%')}"
    try:
        return Rule.model_validate(cells)
    except ValidationError as error:
        raise row.fault(error.errors()[0]["msg"].removeprefix("Value error, ")) from error


def cells_of(rule: Rule) -> list[str | float | None]:
    cells = rule.model_dump(by_alias=True)
    return [cells[column] for column in HEADER]


def write_rules(path: Path, rules: Iterable[Rule]) -> None:
    """Write a rules file."""
    write_table(path, HEADER, map(cells_of, rules), COMMENT)
