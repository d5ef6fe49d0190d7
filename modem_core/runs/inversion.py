"""Driving a search to its end."""

import time
from collections.abc import Sequence
from dataclasses import replace

from modem_core.contracts import Array, Observer, Progress, SearchState
from modem_core.runs.run import Run


def invert(run: Run, *, observers: Sequence[Observer] = (), rough: Array | None = None) -> Progress:
    """Invert, write the results into the run's folder, and return the last iteration.

    `observers` are told of each iteration, besides the run's own. `rough` is an x to start from.
    """
    started = time.monotonic()
    with run.objective() as objective:

        def report(state: SearchState) -> Progress:
            point = objective.latest(state.x)
            parts = zip(run.surveys, objective.simulation.by_survey(point.solved.data), strict=True)
            predicted = [survey.with_values(part) for survey, part in parts]
            solves, seconds = objective.simulation.solves, time.monotonic() - started
            progress = Progress(run.folder, state, point.model, predicted, point.survey_rms, solves, seconds)
            if state.stop:
                run.model_format.write(run.folder / "model.rho", progress.model)
                run.write_predicted(predicted)
            for observer in [*run.observers, *observers]:
                observer.update(progress)
            return progress

        state = run.search.start(objective, run.rough(run.start) if rough is None else rough)
        report(state)
        while not (verdict := run.search.verdict(state)):
            state = run.search.step(objective, state)
            if not state.stop:
                report(state)
        return report(replace(state, stop=verdict))
