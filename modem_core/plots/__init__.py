"""The figures that every method gets. Plugins draw theirs with the helpers in `modem_core.plots.style`."""

from modem_core.contracts import Plot
from modem_core.hookspecs import hookimpl

CONTRACT = 1


@hookimpl
def modem_plots() -> list[type[Plot]]:
    return []
