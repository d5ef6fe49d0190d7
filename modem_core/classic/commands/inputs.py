"""From the arguments of a job to a run with ModEM's conventions."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

from modem_core.classic.commands.control import ForwardControl, read_forward_control
from modem_core.classic.commands.program import Request
from modem_core.contracts import Covariance, DataFormat, Method, Model, ModelFormat, Survey
from modem_core.errors import InputError
from modem_core.formats.text import to_number
from modem_core.registry import installed
from modem_core.runs.conversion import format_named
from modem_core.runs.loading import load
from modem_core.runs.run import Run

log = logging.getLogger(__name__)

_ERROR_PER_RESIDUAL = 50
"""ModEM's tolerance is on the residual, and ours on the error: its default of 1e-7 becomes our 5e-6."""
_TOLERANCES = (1e-12, 2e-5)
"""The searches loosen a tolerance themselves, and would lose their way with one that began any looser."""


class Inputs:
    """The files that a command line names."""

    def __init__(self, request: Request) -> None:
        self.request, self.arguments = request, request.arguments
        self.options = request.options or {}
        self.method: Method = installed().find(Method, request.program.method)(conventions="modem")
        model_format = self.method.default_model_format
        self.models: ModelFormat = format_named(ModelFormat, model_format, self.options)
        self.vectors: ModelFormat = format_named(ModelFormat, model_format, {**self.options, "vector": True})
        self.surveys: DataFormat = format_named(DataFormat, self.method.default_data_format, self.options)

    def path(self, key: str) -> Path:
        return Path(self.arguments[key])

    def survey(self) -> Survey:
        return self.surveys.read(self.path("data"), self.method, installed().data_types(self.method.name))

    def vector(self, key: str, like: Model) -> Model:
        """Read changes of ln σ, which must have the cells and the properties of `like`."""
        vector = self.vectors.read(self.path(key))
        mine, theirs = (
            ", ".join(f"{'×'.join(map(str, part.shape))} of {name}" for name, part in each.properties.items())
            for each in (vector, like)
        )
        if mine != theirs:
            raise InputError(f"this file has {mine}, but the model has {theirs}", self.path(key))
        return vector

    def covariance(self) -> Covariance:
        kind = installed().find(Covariance, self.method.default_covariance)
        if "cov" not in self.arguments:
            return kind()
        if not self.path("cov").is_file():
            raise InputError("there is no such covariance file; put n for the default", self.path("cov"))
        return kind(file=self.path("cov"))

    def run(self, model: str = "model", survey: Survey | None = None, **output: Any) -> Run:
        prior = self.models.read(self.path(model))
        table = {"method": self.method.name, "conventions": "modem", "format": self.surveys}
        table["data"] = self.survey() if survey is None else survey
        solver, control = None, self._forward_control()
        if air_options := self.request.program.air_options:
            table |= air_options(prior.grid, control.air) if control.air else {}
            solver = {"tolerance": _tolerance(control.tolerance)}
        return load(
            model={"prior": prior, "format": self.models},
            survey=[table],
            solver=solver,
            covariance=self.covariance(),
            parallel={} if self.request.workers is None else {"workers": self.request.workers},
            output={"observers": [], **output},
        )

    def advised_run(self, survey: Survey | None = None) -> Run:
        run = self.run(survey=survey)
        for sentence in run.advice():
            log.warning("%s", sentence)
        return run

    def _forward_control(self) -> ForwardControl:
        """The 2-D program, whose solver is direct, passes over this argument."""
        word = self.arguments.get("fwdCtrl") or self.arguments.get("eps|fwdCtrl")
        if word is None or not self.request.program.air_options:
            return ForwardControl()
        tolerance = to_number(word)
        if tolerance is None:
            return read_forward_control(Path(word), self.options.get("decimal"))
        if not tolerance > 0:
            raise InputError(f"the tolerance eps must be above 0, not {word}")
        return ForwardControl(tolerance)


def _tolerance(residual: float) -> float:
    tightest, loosest = _TOLERANCES
    return min(max(_ERROR_PER_RESIDUAL * residual, tightest), loosest)
