"""The key `edits` of a survey: a file of rules, a rule, or a list of those."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from modem_core.contracts import Edits, InputPath, Options, Rule, Survey
from modem_core.edits import read_rules
from modem_core.edits.applying import apply_rules
from modem_core.errors import InputError
from modem_core.runs.runfile import Place, RunFile


class _Named(Options):
    edits: InputPath


def edits_of(file: RunFile, place: Place, given: Any, survey: Survey) -> Edits | None:
    """Apply what the survey's table at `place` gives as its `edits`."""
    if given is None:
        return None
    rules: list[Rule] = []
    origins: list[tuple[Path | None, int | None, str]] = []
    last, in_last = "", range(0)
    for index, item in enumerate(given if isinstance(given, list | tuple) else [given]):
        if isinstance(item, str | Path):
            path = file.validate(_Named, {"edits": item}, place).edits
            read = read_rules(path)
            last, in_last = path.name, range(len(rules), len(rules) + len(read))
            rules += read.values()
            origins += [(path, line, "") for line in read]
        elif isinstance(item, Mapping | Rule):
            at = (*place, "edits", index)
            rules.append(file.validate(Rule, item, at))
            origins.append((file.path, file.line(at), f"edits, item {index + 1}: "))
            if rules[-1].action in ("drop", "restore"):
                last, in_last = "", range(0)
        else:
            raise file.fault((*place, "edits"), "edits: expected a file name, a rule, or a list of those")

    def fault(index: int, cause: str) -> InputError:
        path, line, item = origins[index]
        return InputError(item + cause, path, line)

    return replace(apply_rules(survey, rules, fault), file=last, in_file=in_last)
