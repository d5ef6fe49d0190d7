"""ModEM's own command lines, translated onto our runs. A plugin describes its program, and calls `main`."""

from modem_core.classic.commands.command_line import main
from modem_core.classic.commands.program import Air, Program

__all__ = ["Air", "Program", "main"]
