"""From a folder of MT field files to a ready run: data, grid, prior, masks and run file."""

from modem_core.prepare.project import prepare
from modem_core.prepare.settings import Settings

__all__ = ["Settings", "prepare"]
