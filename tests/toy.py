"""The toy method as a plugin, for tests that need it under its name."""

from modem_core.hookspecs import hookimpl
from modem_core.testing.toy import N_SOURCES, Toy, ToyPolar, ToyRatio, toy_model, toy_run

__all__ = ["N_SOURCES", "Toy", "ToyPolar", "ToyRatio", "toy_model", "toy_run"]

CONTRACT = 1


@hookimpl
def modem_methods():
    return [Toy]


@hookimpl
def modem_functionals():
    return [ToyRatio, ToyPolar]
