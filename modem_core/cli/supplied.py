"""The commands whose flags come from plugins: `modem prepare`, and those of the hook `modem_commands`."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from modem_core.cli.flags import parameters, record_of, with_parameters
from modem_core.contracts import Command, Preparer
from modem_core.prepare import prepare_aloud, preparer_of
from modem_core.registry import installed


def supplied_commands() -> dict[str, Callable[..., None]]:
    """Functions for typer, by name."""
    commands = {name: _command(entry.component) for name, entry in installed().entries(Command).items()}
    return commands | {"prepare": _prepare_command()}


def _command(component: type[Command]) -> Callable[..., None]:
    def command(**values: Any) -> None:
        record_of(component, values, component.arguments).run()

    command.__doc__ = component.__doc__
    return with_parameters(command, list(parameters(component.model_fields, component.arguments)))


def _prepare_command() -> Callable[..., None]:
    """It has the flags of every preparer, and refuses those that the chosen one lacks."""
    preparers = [entry.component for entry in installed().entries(Preparer).values()]
    preparers.sort(key=lambda each: not each.default)
    methods = ", ".join(method for each in preparers for method in each.methods)

    def command(
        source: Annotated[Path, Argument(metavar="SOURCE", help="The field files: a folder, or one file.")],
        folder: Annotated[Path, Argument(metavar="FOLDER", help="A new folder for run.toml and its inputs.")],
        method: Annotated[str | None, Option(help=f"One of {methods}. Default: the first.")] = None,
        **values: Any,
    ) -> None:
        """Turn field files into data, grid, prior, covariance and a run file."""
        settings = record_of(preparer_of(method), values | {"method": method})
        prepare_aloud(source, folder, settings)

    fields: dict[str, Any] = {}
    for each in preparers:
        fields |= {key: field for key, field in each.model_fields.items() if key not in ("method", *fields)}
    *own, _ = inspect.signature(command).parameters.values()
    return with_parameters(command, [*own, *parameters(fields)])
