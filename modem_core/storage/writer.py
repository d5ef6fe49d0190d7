"""Writing a run so that a kill or a full disk at any moment loses no finished iteration."""

from __future__ import annotations

import logging
import os
import shutil
import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any

from modem_core.contracts import Array, Edits, Method, Model, Progress, SearchState, Survey
from modem_core.errors import InputError
from modem_core.files import FileInUse
from modem_core.storage import layout, values
from modem_core.storage.container import get_arrays, put_arrays, put_json, reading, writing
from modem_core.storage.layout import Iteration, Paths
from modem_core.storage.lock import locked
from modem_core.storage.record import RunRecord, read_run


def add_result(
    folder: str | PathLike[str],
    name: str,
    arrays: Mapping[str, Array],
    attributes: Mapping[str, Any] | None = None,
) -> None:
    """Add a result about a run's last model to `run.h5`, in place of any earlier one of that name.

    `RunRecord.result` reads it back. It is dropped if the run is resumed and moves on.
    """
    if not name.isidentifier():
        raise ValueError(f"a result's name is one word, not {name!r}")
    record = read_run(folder)
    if record.path != Paths(record.folder).run:
        raise InputError("results can be added only to a file named run.h5", record.path)
    with locked(record.folder):
        record = read_run(record.folder)
        if record.history and Paths(record.folder).checkpoint.exists():
            RunWriter(record).fold(record.state)
        with writing(record.path, layout.RUN, amend=True) as file:
            file.pop(f"results/{name}", None)
            group = file.create_group(f"results/{name}")
            put_arrays(group, "arrays", arrays)
            put_json(group, "attributes", dict(attributes or {}))


class RunWriter:
    """Adds iterations to a run. The caller holds the folder's lock."""

    def __init__(self, record: RunRecord, header: Mapping[str, Any] | None = None) -> None:
        """Go on with a run. `header` has the `run_file`, `settings` and `versions` that now hold."""
        self.history = list(record.history)
        self._paths, self._header = Paths(record.folder), header or {}
        with record.opened() as file:
            self._identity = file.attrs["run"]
        for name in ("run", "model", "predicted*"):
            for half_written in record.folder.glob(f".{name}.*.part.*"):
                half_written.unlink(missing_ok=True)

    @classmethod
    def create(
        cls,
        folder: Path,
        header: Mapping[str, Any],
        prior: Model,
        surveys: Sequence[tuple[Method, Survey, Edits | None]],
    ) -> RunWriter:
        """Begin a run, in place of any that the folder holds."""
        paths = Paths(folder)
        with writing(paths.run, layout.RUN) as file:
            file.attrs.update(run=uuid.uuid4().hex, started=datetime.now(UTC).isoformat(timespec="seconds"))
            for name, value in header.items():
                put_json(file, name, value)
            values.put_model(file.create_group("prior"), prior)
            group = file.create_group("surveys", track_order=True)
            for number, (method, survey, edits) in enumerate(surveys, start=1):
                values.put_survey(group.create_group(str(number)), method, survey)
                if edits:
                    values.put_edits(group.create_group(f"{number}/edits"), method, edits)
        shutil.rmtree(paths.journal, ignore_errors=True)
        return cls(read_run(folder))

    def add(self, progress: Progress) -> None:
        """Store an iteration, with all that the search needs to go on from it."""
        state = progress.state
        with writing(self._paths.iteration(state.iteration), layout.ITERATION) as file:
            file.attrs["run"] = self._identity
            group = file.create_group(layout.iteration_group(state.iteration))
            put_arrays(group, "model", progress.model.properties)
            predicted = enumerate(progress.predicted, start=1)
            put_arrays(group, "predicted", {str(number): survey.values for number, survey in predicted})

        fit, norm = tuple(progress.survey_rms), float(state.x @ state.x)
        row = Iteration(
            state.iteration, state.rms, fit, state.trade_off, norm, progress.solves, progress.seconds
        )
        try:
            with writing(self._paths.checkpoint, layout.CHECKPOINT) as file:
                file.attrs["run"] = self._identity
                layout.put_progress(file, [*self.history, row], state)
        except FileInUse as error:  # The next checkpoint makes this iteration count as well.
            logging.warning("%s. Until then a kill would lose iteration %d", error, state.iteration)
        self.history.append(row)

    def fold(self, state: SearchState) -> None:
        """Move the journal into `run.h5`. `state` is the last iteration's, with `stop` set if it ends."""
        with writing(self._paths.run, layout.RUN, amend=True) as file:
            for row in self.history:
                name = layout.iteration_group(row.iteration)
                if name not in file:
                    with reading(self._paths.iteration(row.iteration), layout.ITERATION) as part:
                        for key in ("model", "predicted"):
                            put_arrays(file, f"{name}/{key}", get_arrays(part[name][key]))
                    file.pop("results", None)
            for name in ("history", "state", *self._header):
                file.pop(name, None)
            for name, value in self._header.items():
                put_json(file, name, value)
            layout.put_progress(file, self.history, state)
        _flush_names(self._paths.folder)
        shutil.rmtree(self._paths.journal, ignore_errors=True)


def _flush_names(folder: Path) -> None:
    """See that a renaming is on the disk, so that a power cut cannot undo it and keep what follows."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
