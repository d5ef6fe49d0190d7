"""Electromagnetic inversion for geophysics.

    import modem_core as modem

    run = modem.load("run.toml")
    result = modem.invert(run)

Plugins build on `modem_core.contracts`, `modem_core.hookspecs` and `modem_core.maps`.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from modem_core.errors import InputError, ModemError, SolveError
    from modem_core.runs.appraisal import uncertainty
    from modem_core.runs.forward import forward
    from modem_core.runs.inversion import invert
    from modem_core.runs.loading import load
    from modem_core.runs.run import Run
    from modem_core.runs.sensitivity import hessian, jacobian
    from modem_core.storage import read_run

__all__ = [
    "InputError",
    "ModemError",
    "Run",
    "SolveError",
    "forward",
    "hessian",
    "invert",
    "jacobian",
    "load",
    "read_run",
    "uncertainty",
]

# Names are imported on first use, so that importing one module of the package does not import them all.
_HOMES = {
    "InputError": "errors",
    "ModemError": "errors",
    "SolveError": "errors",
    "Run": "runs.run",
    "forward": "runs.forward",
    "invert": "runs.inversion",
    "jacobian": "runs.sensitivity",
    "hessian": "runs.sensitivity",
    "read_run": "storage",
    "uncertainty": "runs.appraisal",
    "load": "runs.loading",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'modem_core' has no attribute '{name}'")
    return getattr(import_module(f"modem_core.{_HOMES[name]}"), name)
