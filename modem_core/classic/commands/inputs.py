"""From the arguments of a job to a run with ModEM's conventions."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

from modem_core.classic.commands.control import ForwardControl, read_forward_control
from modem_core.classic.commands.program import Request
from modem_core.classic.formats.blocks import type_named
from modem_core.classic.formats.dialects import BlockFormat, dialect_of
from modem_core.contracts import Covariance, DataFormat, Method, Model, ModelFormat, Survey
from modem_core.errors import InputError
from modem_core.files import write_text
from modem_core.formats.text import TextFile, to_number
from modem_core.registry import installed
from modem_core.runs.conversion import format_named
from modem_core.runs.loading import load
from modem_core.runs.run import Run

log = logging.getLogger(__name__)

_ERROR_PER_RESIDUAL = 50
"""ModEM's tolerance is on the residual, and ours on the error: its default of 1e-7 becomes our 5e-6."""
_TOLERANCES = (1e-12, 2e-5)
"""The searches loosen a tolerance themselves, and would lose their way with one that began any looser."""


class Part(NamedTuple):
    method: Method
    format: BlockFormat
    survey: Survey


class Inputs:
    """The files that a command line names."""

    def __init__(self, request: Request) -> None:
        self.request, self.arguments = request, request.arguments
        self.options = request.options or {}
        self.method: Method = installed().find(Method, request.program.method)(conventions="modem")
        model_format = self.method.default_model_format
        self.models: ModelFormat = format_named(ModelFormat, model_format, self.options)
        self.vectors: ModelFormat = format_named(ModelFormat, model_format, {**self.options, "vector": True})

    def path(self, key: str) -> Path:
        return Path(self.arguments[key])

    @cached_property
    def parts(self) -> list[Part]:
        """The data, by method. Any other method with a dialect of the file and the same models may have some."""
        registry, own = installed(), self.method
        text = TextFile.read(self.path("data"))
        entries = {line.strip(' \t,;">') for line in text.lines if line.lstrip(' \t,;"').startswith(">")}

        def claim(method: str) -> bool:
            mine = {entry for entry in entries if type_named(entry, registry.data_types(method))}
            entries.difference_update(mine)
            return bool(mine)

        found = [(own, own.default_data_format)] * claim(own.name)
        for name, (other, _) in registry.entries(Method).items():
            if (
                (dialect := dialect_of(name))
                and other.default_model_format == own.default_model_format
                and claim(name)
            ):
                found.append((other(), dialect))
        options = {**self.options, "shared": len(found) > 1}
        parts = []
        for method, name in found or [(own, own.default_data_format)]:
            form = format_named(DataFormat, name, options)
            parts.append(Part(method, form, form.read(text.path, method, registry.data_types(method.name))))
        return parts

    def write_data(self, path: Path, surveys: Sequence[Survey]) -> None:
        """Write one survey for each of the `parts`, into one file."""
        pairs = zip(self.parts, surveys, strict=True)
        write_text(path, "".join(part.format.content(path, survey) for part, survey in pairs))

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

    def run(self, model: str = "model", **output: Any) -> Run:
        prior, control = self.models.read(self.path(model)), self._forward_control()
        tables = [
            {
                "method": method.name,
                "data": survey,
                "format": form,
                **self._method_options(method, prior, control),
            }
            for method, form, survey in self.parts
        ]
        solver = {"tolerance": _tolerance(control.tolerance)} if self.request.program.air_options else None
        return load(
            model={"prior": prior, "format": self.models},
            survey=tables,
            solver=solver,
            covariance=self.covariance(),
            parallel={} if self.request.workers is None else {"workers": self.request.workers},
            output={"observers": [], **output},
        )

    def advised_run(self) -> Run:
        run = self.run()
        for sentence in run.advice():
            log.warning("%s", sentence)
        return run

    def _method_options(self, method: Method, prior: Model, control: ForwardControl) -> dict[str, Any]:
        program = self.request.program
        if method is not self.method:
            if control.air or control.nested:
                log.warning(
                    "%s has its own air and boundaries, and not those of the control file", method.name
                )
            return {}
        options: dict[str, Any] = {"conventions": "modem"}
        if control.air and program.air_options:
            options |= program.air_options(prior.grid, control.air)
        if control.nested:
            if not program.nested_option:
                raise InputError(f"{program.name} takes no nested boundary values", control.nested)
            options[program.nested_option] = control.nested
        return options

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
