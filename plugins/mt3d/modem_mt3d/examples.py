"""A small synthetic survey."""

from itertools import product
from pathlib import Path

import numpy as np

import modem_core
from modem_core.contracts import Datum, Example, Model, Site, Survey, Transmitter
from modem_core.files import write_text
from modem_core.grids import TensorGrid
from modem_mt3d.data_types import Impedance, Tipper

_RUN_FILE = """\
# A 10 Ωm and a 1000 Ωm block in 100 Ωm (true.rho), under 64 sites. The data have 3 % noise.

[model]
prior = "prior.rho"

[[survey]]
method = "mt3d"
data = "observed.dat"

[search]
target_rms = 1.02
"""


class Blocks(Example):
    """A conductive and a resistive block under 64 MT sites."""

    name = "mt3d-blocks"

    def write(self, folder: Path) -> None:
        outer = 1000 * 1.7 ** np.arange(1, 7)
        widths = np.r_[outer[::-1], np.full(18, 1000.0), outer]
        grid = TensorGrid.centred(widths, widths, np.round(100 * 1.25 ** np.arange(22), -1))
        x, y, z = np.meshgrid(*grid.centres, indexing="ij")
        sigma = np.full(grid.shape, 0.01)
        prior = Model(grid, {"conductivity": sigma})
        for middle, conductivity in (-3500, 0.1), (3500, 0.001):
            sigma[(abs(x) < 4000) & (abs(y - middle) < 2500) & (z > 800) & (z < 4200)] = conductivity
        true = Model(grid, {"conductivity": sigma})

        places = np.linspace(-7000, 7000, 8)
        sites = [Site(f"S{i + 1}{j + 1}", places[i], places[j]) for i, j in product(range(8), repeat=2)]
        template = Survey.of(
            Datum(Transmitter(period), kind, site, component)
            for kind in (Impedance(), Tipper())
            for site in sites
            for period in (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
            for component in kind.components
        )
        run = modem_core.load(model={"prior": prior}, survey=[{"method": "mt3d", "data": template}])
        observed = _with_noise(modem_core.forward(run, true)[0])

        run.model_format.write(folder / "prior.rho", prior)
        run.model_format.write(folder / "true.rho", true)
        run.data_formats[0].write(folder / "observed.dat", run.datasets[0].method, observed)
        write_text(folder / "run.toml", _RUN_FILE)


def _with_noise(exact: Survey) -> Survey:
    """Errors are 3 % of √|Zxy Zyx| for the impedance, and 0.015 for the tipper."""
    size = {(each.transmitter, each.receiver, each.component): abs(each.value) for each in exact.data()}

    def error(datum: Datum) -> float:
        xy, yx = (size[datum.transmitter, datum.receiver, name] for name in ("ZXY", "ZYX"))
        return 0.03 * np.sqrt(xy * yx) if isinstance(datum.data_type, Impedance) else 0.015

    survey = Survey.of(datum._replace(error=error(datum)) for datum in exact.data())
    return survey.with_values(survey.values + np.random.default_rng(1).normal(scale=survey.errors))
