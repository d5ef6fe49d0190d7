"""Built-in observers of a run."""

from modem_core.contracts import Observer
from modem_core.hookspecs import hookimpl
from modem_core.observers.report import Report

CONTRACT = 2


@hookimpl
def modem_observers() -> list[type[Observer]]:
    return [Report]
