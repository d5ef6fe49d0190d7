"""MT and CSEM over the same folds, after Kelbert et al. (2014), section 7.3, on a smaller scale."""

from itertools import product
from pathlib import Path

import numpy as np

from modem_core.contracts import Datum, Example, Method, Model, Site, Survey, Transmitter
from modem_core.files import write_text
from modem_core.grids import TensorGrid
from modem_core.registry import installed
from modem_csem.antennas import Sensor, Source
from modem_csem.examples.synthetic import padded, padding, write_data, write_models
from modem_csem.functionals import EyField

_MODEL = """\
# Two conductive folds in 100 Ωm, with a thin resistor in the upper one (true.rho). MT sees the deep fold,
# and CSEM the resistor. run.toml inverts both surveys; mt-only.toml and csem-only.toml invert one each.
# The data have 3 % noise.

[model]
prior = "prior.rho"

[search]
name = "gauss-newton"
"""
_MT = """
[[survey]]
method = "mt3d"
data = "mt.dat"
"""
_CSEM = """
[[survey]]
method = "csem"
data = "csem.csv"
"""
_BALANCE = """
[misfit]
balance = "count"
"""


class LandJoint(Example):
    """Joint inversion of MT and land CSEM over two folds and a thin resistor. It needs modem-mt3d."""

    name = "csem-land-joint"

    def write(self, folder: Path) -> None:
        prior, true = _models()
        write_data(folder / "mt.dat", prior, true, {"method": "mt3d", "data": _mt_survey()}, noise=0.03)
        write_data(folder / "csem.csv", prior, true, {"method": "csem", "data": _csem_survey()}, noise=0.03)
        write_models(folder, prior, true)
        write_text(folder / "run.toml", _MODEL + _MT + _CSEM + _BALANCE)
        for name, table in (("mt-only", _MT), ("csem-only", _CSEM)):
            write_text(folder / f"{name}.toml", f'{_MODEL}{table}\n[output]\nfolder = "{name}"\n')


def _models() -> tuple[Model, Model]:
    layers = np.r_[50, 50, [100] * 9, padding(100, 1.35, 15)]
    grid = TensorGrid.centred(padded(500, 12, 2, 5), padded(500, 16, 2, 5), layers)
    x, y, z = np.meshgrid(*grid.centres, indexing="ij")
    arch = np.exp(-((y / 2500) ** 2))
    resistivity = np.full(grid.shape, 100.0)
    resistivity[(z > 300 - 200 * arch) & (z < 1000)] = 20
    resistivity[(z > 3600 - 1600 * arch) & (z < 6000 - 1600 * arch)] = 5
    resistivity[(abs(x) < 1500) & (abs(y) < 1500) & (z > 400) & (z < 600)] = 500
    return Model(grid, {"conductivity": np.full(grid.shape, 1 / 50)}), Model(
        grid, {"conductivity": 1 / resistivity}
    )


def _mt_survey() -> Survey:
    registry = installed()
    registry.find(Method, "mt3d")  # Says what to install, if it is missing.
    impedance = registry.data_types("mt3d")["Full_Impedance"]
    places = product(range(-2250, 2251, 1500), range(-3750, 3751, 1500))
    sites = [Site(f"M{n:02}", x, y) for n, (x, y) in enumerate(places, start=1)]
    return Survey.of(
        Datum(Transmitter(period), impedance, site, component)
        for site, period, component in product(
            sites, (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 30.0), impedance.components
        )
    )


def _csem_survey() -> Survey:
    """In-line Ey along three profiles."""
    data = []
    for line, north in enumerate((-1000.0, 0.0, 1000.0), start=1):
        sensors = [Sensor(f"L{line}R{n + 1:02}", north, 500.0 * n - 3250) for n in range(14)]
        for period, n, sensor in product((0.1, 1.0), range(4), sensors):
            source = Source(period, f"L{line}T{n + 1}", "electric", north, 1500.0 * n - 2250, azimuth=90)
            if abs(source.y - sensor.y) >= 1000:
                data.append(Datum(source, EyField(), sensor, "Ey_Field"))
    return Survey.of(data)
