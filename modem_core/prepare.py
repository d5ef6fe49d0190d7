"""From field files to a ready run. A method's `Preparer` makes the choices; this keeps its log."""

from __future__ import annotations

from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

from modem_core.contracts import Preparer
from modem_core.errors import InputError
from modem_core.files import require_empty, write_text
from modem_core.registry import installed, suggest

__all__ = ["Settings", "prepare"]

Settings: Any
"""The class of the default `Preparer`, whose options are those of `modem prepare`."""


def __getattr__(name: str) -> Any:
    if name != "Settings":
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return preparer_of(None)


def preparer_of(method: str | None) -> Any:
    """The class that prepares a method's runs, or with no method the default one."""
    known = [entry.component for entry in installed().entries(Preparer).values()]
    found = [each for each in known if (method in each.methods if method else each.default)]
    if len(found) == 1:
        return found[0]
    if method and found:
        raise InputError(f"'{found[0].name}' and '{found[1].name}' both prepare {method}; uninstall one")
    methods = [name for each in known for name in each.methods]
    cause = f"nothing prepares '{method}'{suggest(method, methods)}" if method else "name a method"
    raise InputError("; ".join([f"--method: {cause}", f"known: {', '.join(methods)}", *installed().problems]))


def prepare(
    source: str | PathLike[str],
    folder: str | PathLike[str],
    settings: Preparer | None = None,
    tell: Callable[[str], object] = lambda sentence: None,
) -> Path:
    """Turn the field files in `source` into a run in the new `folder`, and return the path of its run file.

    `tell` is given each decision and each thing dropped, as a line of text.
    """
    folder, log = Path(folder), _Log(tell)
    if folder.exists():
        require_empty(folder)
    text = (settings or preparer_of(None)()).write(Path(source), folder, log)
    write_text(folder / "prepare.log", "\n".join(log.lines) + "\n")
    head = [
        "Written by `modem prepare`; prepare.log names the data that were left out.",
        "",
        *log.decisions,
        "",
    ]
    write_text(folder / "run.toml", "".join(f"# {line}".rstrip() + "\n" for line in head) + text)
    return folder / "run.toml"


class _Log:
    """A `PrepareLog`."""

    def __init__(self, tell: Callable[[str], object]) -> None:
        self._tell = tell
        self.lines: list[str] = []
        self.decisions: list[str] = []

    def detail(self, sentence: str) -> None:
        self.lines.append("".join(letter if letter.isprintable() else "?" for letter in sentence))
        self._tell(self.lines[-1])

    def decision(self, sentence: str) -> None:
        self.detail(sentence)
        self.decisions.append(self.lines[-1])

    def warning(self, sentence: str) -> None:
        self.detail(f"warning: {sentence}")
