"""`modem prepare` for MT, as a plugin. Every command loads this, so the steps are imported when they run."""

from pathlib import Path

from modem_core.contracts import PrepareLog, Preparer
from modem_mt.prepare.settings import Choices


class Settings(Choices, Preparer):
    """MT field files to data, grid, prior and covariance."""

    name = "mt"
    methods = ("mt3d", "mt2d")
    default = True

    def write(self, source: Path, folder: Path, log: PrepareLog) -> str:
        from modem_mt.prepare.project import write_run

        return write_run(source, folder, self, log)
