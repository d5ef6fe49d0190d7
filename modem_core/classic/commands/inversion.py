"""The job -I. ModEM minimises F = ‖r‖²/N + λ ‖x‖²/M, and our searches N F, so their trade-off is λ N/M."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from modem_core.classic.commands.control import InversionControl, read_inversion_control
from modem_core.classic.commands.earlier import kept_aside
from modem_core.classic.commands.inputs import Inputs
from modem_core.classic.commands.program import Request
from modem_core.contracts import Array, Observer, Progress, Search, SearchState, Survey
from modem_core.errors import InputError, ModemError
from modem_core.formats.text import to_number
from modem_core.registry import installed
from modem_core.runs import inversion
from modem_core.runs.run import Run
from modem_core.storage.layout import Paths


def invert(algorithm: str, request: Request) -> None:
    inputs = Inputs(request)
    control = _control(algorithm, inputs)
    stem = f"{control.name}_{algorithm}"
    run = inputs.run("prior", folder=f"{stem}.run")
    scale = sum(map(len, run.surveys)) / run.prior.size
    run = replace(run, search=_search(algorithm, control, scale))
    rough = inputs.vector("prm", run.prior).vector if "prm" in request.arguments else np.zeros(run.prior.size)

    files = _Files(inputs, run, stem, scale)
    resume, overwrite = "--resume" in request.flags, "--overwrite" in request.flags
    # A restart is ModEM's way to go on. Files with no stored run are ModEM's own, or of a tidied folder.
    anew = not (resume or overwrite) and ("prm" in request.arguments or not Paths(run.folder).run.exists())
    try:
        with kept_aside(stem, run.folder, request.say) if anew else nullcontext():
            last = inversion.invert(
                run,
                observers=[_Calling(call=files.update)],
                rough=rough,
                resume=resume,
                overwrite=overwrite,
                echo=partial(request.say, verbosity="compact"),
            )
    except InputError as error:
        cause = error.cause.replace(
            "name another folder in [output]", "give another name in the control file"
        )
        raise InputError(cause, error.path, error.line) from error

    if request.at_least("full"):
        with run.objective() as objective:
            half = objective.at(rough).gradient() + control.damping * scale * rough
        inputs.vectors.write(Path(f"{stem}_000.grt"), run.prior.with_vector(2 * half / objective.n_data))

    request.say(f"the last model is {files.path(last.state, 'rho')}, with RMS {last.state.rms:.6f}")


def _control(algorithm: str, inputs: Inputs) -> InversionControl:
    word = inputs.arguments.get("lambda|invCtrl")
    damping = InversionControl.damping if word is None else to_number(word)
    if damping is None:
        return read_inversion_control(inputs.path("lambda|invCtrl"), inputs.options.get("decimal"))
    if not 0 < damping < math.inf:
        raise InputError(f"lambda must be above 0, not {word}")
    control = InversionControl(damping=damping)
    return replace(control, iterations=3) if algorithm == "DCG" else control


def _search(algorithm: str, control: InversionControl, scale: float) -> Search:
    search = installed().find(Search, algorithm.lower())
    options = {
        "trade_off": control.damping * scale,
        "trade_off_divisor": control.divisor,
        "min_trade_off": control.least_damping * scale,
        "first_step": control.first_step,
        "stall": control.stall,
        "target_rms": control.target_rms,
        "max_iterations": control.iterations,
    }
    return search(**{key: value for key, value in options.items() if key in search.model_fields})


class _Calling(Observer):
    name = "modem-files"

    call: Callable[[Progress], None]

    def update(self, progress: Progress) -> None:
        self.call(progress)


class _Files:
    """ModEM's files for each iteration, and its log."""

    def __init__(self, inputs: Inputs, run: Run, stem: str, scale: float) -> None:
        self.inputs, self.run, self.stem, self.scale = inputs, run, stem, scale
        self.algorithm = stem.rpartition("_")[2]
        self.earlier: SearchState | None = None

    def path(self, state: SearchState, extension: str) -> Path:
        return Path(f"{self.stem}_{state.iteration:03}.{extension}")

    def update(self, progress: Progress) -> None:
        inputs, state, predicted = self.inputs, progress.state, progress.predicted
        compact = inputs.request.at_least("compact")
        if state.stop:
            if not compact:
                inputs.models.write(self.path(state, "rho"), progress.model)
            self._log(f"{self.algorithm} iterations: {state.iteration}; {state.stop}")
            return

        if compact:
            inputs.models.write(self.path(state, "rho"), progress.model)
        if inputs.request.at_least("regular"):
            inputs.write_data(self.path(state, "dat"), predicted)
            if state.iteration:
                pairs = zip(self.run.surveys, predicted, strict=True)
                inputs.write_data(
                    self.path(state, "res"), [_residuals(one, other.values) for one, other in pairs]
                )
                inputs.vectors.write(self.path(state, "prm"), self.run.prior.with_vector(state.x))

        earlier, self.earlier = self.earlier, state
        if not state.iteration:
            self._log(self._status("START", state, 0.0))
            return
        earlier = earlier or state  # After --resume the step before is not at hand.
        if state.trade_off != earlier.trade_off:
            self._log(self._status("to", replace(earlier, trade_off=state.trade_off), 0.0))
        step = float(np.linalg.norm(state.x - earlier.x))
        self._log(
            f"Completed {self.algorithm} iteration {state.iteration:5}", self._status("with", state, step)
        )

    def _status(self, tag: str, state: SearchState, step: float) -> str:
        """Unlike ModEM's, the values are not padded: mtpy cannot read a padded RMS of 10 or more."""
        damping, norm = state.trade_off / self.scale, state.x @ state.x / len(state.x)
        values = f"m2={norm:.6E} rms={state.rms:.6f} lambda={damping:.6E} alpha={step:.6E}"
        return f"{tag:>9}: f={state.rms**2 + damping * norm:.6E} {values}"

    def _log(self, *lines: str) -> None:
        path = Path(f"{self.stem}.log")
        try:
            with path.open("a", encoding="utf-8") as file:
                file.writelines(f"{line}\n" for line in lines)
        except OSError as error:
            raise ModemError(f"{path}: cannot be written: {error.strerror}") from error


def _residuals(observed: Survey, predicted: Array) -> Survey:
    """Observed minus predicted, with the observed errors. Resistivities are written as their ratio."""
    errors = observed.errors.copy()
    for index, kind in enumerate(observed.data_types):
        # The writer takes the error of a logarithm as relative to the value beside it, here the ratio.
        logarithms = [kind.components.index(name) for name in kind.logarithms]
        entries = (observed.data_type == index) & np.isin(observed.component, logarithms)
        errors[entries] *= 10 ** predicted[entries]
    residuals = observed.with_values(-observed.residuals(predicted), errors)
    return replace(residuals, notes={**observed.notes, "rho_phase": "main"})
