"""A check of all that users make of a finished run."""

from __future__ import annotations

import copy
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

from modem_core.contracts import Export
from modem_core.errors import InputError
from modem_core.plots.saving import choose_plots
from modem_core.plots.scene import scene_of
from modem_core.posterior.settings import UncertaintyTable
from modem_core.report import write_report
from modem_core.runs.appraisal import uncertainty
from modem_core.runs.inversion import invert
from modem_core.runs.jacobian_file import write_jacobian
from modem_core.runs.run import Run
from modem_core.storage import read_run


def shortened(run: Run, iterations: int, folder: Path) -> Run:
    """The run with a set number of iterations, no observers, and another folder."""
    search = copy.copy(run.search)
    vars(search).update(max_iterations=iterations, target_rms=0.0)
    return replace(run, search=search, folder=folder, observers=())


def check_outputs(run: Run) -> None:
    """After one iteration: error bars, the Jacobian's file, the report, every plot that applies, every export."""
    registry = run.file.registry
    with tempfile.TemporaryDirectory() as name:
        run = replace(shortened(run, 1, Path(name)), uncertainty=UncertaintyTable(rank=2, samples=1))
        invert(run)
        with _trying("`modem uncertainty`"):
            uncertainty(run)
        with _trying("`modem jacobian`"):
            write_jacobian(run, run.folder / "jacobian.h5", matrix=False)
        with _trying("reading run.h5 (are `transmitter_type` and `receiver_type` right?)"):
            scene = scene_of(read_run(run.folder, registry=registry))
        with _trying("`modem report`"):
            write_report(run.folder, registry=registry)
        with _trying("`modem plot`"):
            plots = choose_plots(scene)
        for plot in plots:
            with _trying(f"the plot '{plot.name}'"):
                next(plot.draw(scene), None)
        for export, _ in registry.entries(Export).values():
            # An export may refuse what it cannot hold, as long as it says so.
            with _trying(f"the export '{export.name}'"), suppress(InputError):
                if not any(field.is_required() for field in export.model_fields.values()):
                    export().write(scene, run.folder / f"export{export.suffixes[0]}")


@contextmanager
def _trying(piece: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise AssertionError(f"{piece} fails: {type(error).__name__}: {error}") from error
