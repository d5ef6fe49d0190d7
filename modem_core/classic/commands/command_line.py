"""ModEM's jobs and their positional arguments."""

from __future__ import annotations

import logging
import re
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from modem_core.classic.commands import inversion, jobs
from modem_core.classic.commands.namelist import read_namelist
from modem_core.classic.commands.program import VERBOSITIES, Program, Request
from modem_core.cli.guard import guarded
from modem_core.errors import InputError
from modem_core.formats.text import shown

log = logging.getLogger(__name__)


class _Job(NamedTuple):
    required: str
    optional: str
    purpose: str
    action: Callable[[Request], None]


_INVERSION = ("prior data", "lambda|invCtrl eps|fwdCtrl cov prm")
_JOBS = {
    "-R": _Job("model data", "outModel outData", "read, and write again", jobs.rewrite),
    "-F": _Job("model data outData", "outEsoln fwdCtrl rhs", "predict data", jobs.predict),
    "-I NLCG": _Job(*_INVERSION, "invert by conjugate gradients", partial(inversion.invert, "NLCG")),
    "-I LBFGS": _Job(*_INVERSION, "invert by L-BFGS", partial(inversion.invert, "LBFGS")),
    "-I DCG": _Job(*_INVERSION, "invert by data-space Gauss-Newton", partial(inversion.invert, "DCG")),
    "-J": _Job("model data outSens", "fwdCtrl", "the Jacobian J", jobs.whole_jacobian),
    "-M": _Job("model dModel data outData", "fwdCtrl", "J times a change of model", jobs.multiply),
    "-T": _Job("model data outModel", "fwdCtrl", "the transpose of J times data", jobs.multiply_transposed),
    "-C FWD": _Job(
        "in out", "cov prior", "smooth, and add the prior", partial(jobs.covariance, inverse=False)
    ),
    "-C INV": _Job("in out", "cov prior", "undo -C FWD", partial(jobs.covariance, inverse=True)),
    "-A J": _Job("model dModel data", "outModel outData fwdCtrl", "adjoint test of J", jobs.adjoint_test),
}
_CHECK = "; `modem check` tests all derivatives"
_LACKING = {
    "-x": "(the transpose of J by transmitter)",
    "-E": "(secondary-field forward modelling)",
    "-d": "(data from stored fields)",
    "-b": "(boundary values)",
    "-g": "(the gradient test)",
    "-S": "(J by rows against -M)",
}
_LACKING_ARGUMENTS = {"rhs": "reading boundary values"}
_OPTIONS = {
    "-v": "|".join(VERBOSITIES),
    "--workers": "N",
    "--decimal": "point|comma",
    "--encoding": "NAME",
    "--duplicates": "first|last",
    "--rho-phase": "main|older|ln",
    "--header-angle": "north|grid|ignore",
    "--sign": "plus|minus",
}
_PLACEHOLDERS = {"N": ("[0-9]{1,8}", "a number"), "NAME": (r"\w[\w-]*", "a name")}
_FLAGS = {
    "--resume": "go on with a stopped inversion",
    "--overwrite": "replace an inversion of the same name",
}


def main(program: Program, arguments: Sequence[str] | None = None) -> None:
    """Run a command line, by default that of this process."""
    guarded(partial(_run, program, list(sys.argv[1:] if arguments is None else arguments)))


def _usage(program: Program) -> str:
    lines = [f"{program.name} takes the command line of ModEM's Mod{program.dimensions}DMT.", ""]
    for name, job in _JOBS.items():
        lines += [f"  {name} {job.required} [{job.optional}]", f"      {job.purpose}"]
    lines += ["", "The placeholder n leaves out an optional argument. After the arguments may come:"]
    return "\n".join([*lines, *(f"  {name} {values}" for name, values in (_OPTIONS | _FLAGS).items())])


def _run(program: Program, words: list[str]) -> None:
    if not words or {"-h", "--help"} & set(words):
        print(_usage(program))
        return
    flags, words = frozenset(words) & set(_FLAGS), [word for word in words if word not in _FLAGS]
    words = ["-v" if word == "-V" else word for word in words]
    options = _take_options(words)
    name = _take_job(program, words)
    job = _JOBS[name]

    required, optional = job.required.split(), job.optional.split()
    if surplus := words[len(required) + len(optional) :]:
        log.warning(
            "%s takes no more than %s [%s], so %s is not used", name, *job[:2], shown(" ".join(surplus))
        )
    if len(words) < len(required):
        raise InputError(
            f"{name} takes {job.required} [{job.optional}], but was given {len(words)} arguments"
        )
    arguments = {
        key: word
        for key, word in zip(required + optional, words, strict=False)
        if key in required or len(word) > 1 or (word.isdigit() and "|" in key)
    }
    for key in arguments.keys() & _LACKING_ARGUMENTS.keys():
        cause = f"the argument {key} of {name} ({_LACKING_ARGUMENTS[key]}) is not supported"
        raise InputError(f"{cause}; put n in place of {shown(arguments[key])}")

    verbosity, workers = options.pop("v", "regular"), options.pop("workers", None)
    verbosity = read_namelist() or verbosity
    job.action(Request(program, arguments, verbosity, options, int(workers) if workers else None, flags))


def _take_options(words: list[str]) -> dict[str, str]:
    options = {}
    for name, values in _OPTIONS.items():
        while name in words:
            at = words.index(name)
            value = "".join(words[at + 1 : at + 2]).lower()
            pattern, wanted = _PLACEHOLDERS.get(values, (values, values))
            if not re.fullmatch(pattern, value):
                raise InputError(f"{name} must be followed by {wanted}")
            options[name.lstrip("-").replace("-", "_")] = value
            del words[at : at + 2]
    for word in words[1:]:
        if word.startswith("-") and not word[1:2].isdigit():
            raise InputError(f"there is no option {shown(word)}; known: {', '.join(_OPTIONS | _FLAGS)}")
    return options


def _take_job(program: Program, words: list[str]) -> str:
    flag = words.pop(0) if words else ""
    if flag in _JOBS:
        return flag
    if flag in _LACKING:
        raise InputError(f"ModEM's job {flag} {_LACKING[flag]} is not supported{_CHECK * (flag in '-g -S')}")
    kinds = [name.split()[1] for name in _JOBS if name.startswith(f"{flag} ")]
    if not kinds:
        raise InputError(f"there is no job {shown(flag)}; `{program.name} --help` lists them")

    kind = words.pop(0) if words else ""
    if kind.upper() not in kinds:
        asked = f"the job {shown(f'{flag} {kind}')} is not supported; " if kind else ""
        raise InputError(f"{asked}{flag} must be followed by {' or '.join(kinds)}{_CHECK * (flag == '-A')}")
    return f"{flag} {kind.upper()}"
