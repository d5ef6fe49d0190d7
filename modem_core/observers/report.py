"""The observer that leaves `report.html` in a run's folder."""

import logging

from pydantic import Field, PositiveInt

from modem_core.contracts import Observer, Progress


class Report(Observer):
    """Writes report.html when the run ends."""

    name = "report"

    every: PositiveInt | None = Field(None, description="also write it after every so many iterations")

    def update(self, progress: Progress) -> None:
        state = progress.state
        if not (state.stop or (self.every and state.iteration % self.every == 0)):
            return
        try:
            from modem_core.report import write_report

            write_report(progress.folder)
        except Exception as error:  # No fault in a page is worth an inversion.
            logging.getLogger(__name__).warning(
                "the report was not written, but the results are safe: %s", error
            )
