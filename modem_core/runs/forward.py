"""Predicted data for one model."""

from modem_core.contracts import Model, Survey
from modem_core.runs.run import Run


def forward(run: Run, model: Model | None = None) -> list[Survey]:
    """Predict each survey for `model`, by default the run's start model. Nothing is written.

    The results have the observed errors. The model must have the grid and the properties of the prior.
    """
    with run.simulation() as simulation:
        data = simulation.solve(run.like_prior(model).vector, keep=False).data
        parts = simulation.by_survey(data)
    return [survey.with_values(part) for survey, part in zip(run.surveys, parts, strict=True)]
