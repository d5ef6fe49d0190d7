"""The built-in figures. Plugins draw their own with the helpers in `modem_core.plots.style`."""

from modem_core.contracts import Plot
from modem_core.hookspecs import hookimpl
from modem_core.plots.misfit import Convergence, Rms
from modem_core.plots.models import Comparison, Layers, Sections, Slices
from modem_core.plots.soundings import Offsets, Soundings
from modem_core.plots.uncertainty import Uncertainty

CONTRACT = 2


@hookimpl
def modem_plots() -> list[type[Plot]]:
    return [
        Slices,
        Sections,
        Layers,
        Comparison,
        Uncertainty,
        Soundings,
        Offsets,
        Rms,
        Convergence,
    ]
