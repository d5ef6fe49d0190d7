"""The `modem` command. Each module of `commands` defines `command`, which is run under the module's name."""

from __future__ import annotations

import pkgutil
from importlib import import_module

import typer

from modem_core.cli import commands
from modem_core.cli.guard import guarded

__all__ = ["application", "main"]


def main(arguments: list[str] | None = None) -> None:
    """Run the command line, and exit with its status."""
    guarded(lambda: application()(arguments, prog_name="modem"))


def application() -> typer.Typer:
    """All commands."""
    app = typer.Typer(
        help="Turn electromagnetic data into images of the Earth's conductivity.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        app.command(module.name.replace("_", "-"))(
            import_module(f"{commands.__name__}.{module.name}").command
        )
    return app
