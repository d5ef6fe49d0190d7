"""Synthetic profiles."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

import modem_core
from modem_core.contracts import Array, DataFunctional, Datum, Example, Model, Site, Survey, Transmitter
from modem_core.files import write_text
from modem_core.grids import TensorGrid
from modem_mt2d.data_types import TeImpedance, Tipper, TmImpedance

_RUN_FILE = """\
# {description}

[model]
prior = "prior.rho"

[[survey]]
method = "mt2d"
data = "observed.dat"

[search]
name = "{search}"
target_rms = 1.05
"""


class Checkerboard(Example):
    """The 2-D checkerboard of Egbert & Kelbert 2012, section 7: 30 sites, 12 periods, TE and TM."""

    name = "mt2d-checkerboard"

    def write(self, folder: Path) -> None:
        # The paper gives the grid's size and finest cells, the survey and the resistivities, but the blocks
        # only as a figure. These are sized so that the prior's RMS is near the paper's 15.9.
        grid, middle = _grid(1500, 80, 13, np.round(500 * 1.12 ** np.arange(40), -1))
        y, z = np.meshgrid(grid.centres[1] - middle, grid.centres[2], indexing="ij")
        sigma = np.full(y.shape, 0.01)
        for row, (top, bottom) in enumerate([(1.7e3, 9e3), (16e3, 36e3)]):
            for column, centre in enumerate([-31.5e3, -10.5e3, 10.5e3, 31.5e3]):
                sigma[(abs(y - centre) < 6e3) & (z > top) & (z < bottom)] = (
                    0.1 if (row + column) % 2 else 0.001
                )

        sites = middle + 3000 * (np.arange(30) - 14.5) + 750
        description = (
            "Blocks of 10 and 1000 Ωm in 100 Ωm (true.rho), under 30 sites. The data have 3 % noise."
        )
        kinds = [TeImpedance(), TmImpedance()]
        _write(folder, description, "gauss-newton", grid, sigma, sites, np.geomspace(0.3, 3000, 12), kinds)


class Dyke(Example):
    """A dipping conductor under 12 sites, with TE, TM and tipper. It inverts in seconds."""

    name = "mt2d-dyke"

    def write(self, folder: Path) -> None:
        grid, middle = _grid(500, 26, 8, np.round(50 * 1.3 ** np.arange(24), -1))
        y, z = np.meshgrid(grid.centres[1] - middle, grid.centres[2], indexing="ij")
        sigma = np.where((abs(y - z + 2000) < 1000) & (z > 400) & (z < 4000), 0.2, 0.01)

        sites = middle + 1000 * (np.arange(12) - 5.5) + 250
        description = "A dipping 5 Ωm dyke in 100 Ωm (true.rho), under 12 sites. The data have 3 % noise."
        kinds = [TeImpedance(), TmImpedance(), Tipper()]
        _write(folder, description, "lbfgs", grid, sigma, sites, np.geomspace(0.01, 30, 8), kinds)


def _grid(width: float, inner: int, outer: int, dz: Array) -> tuple[TensorGrid, float]:
    """A grid that starts at y = 0, as ModEM's 2-D files have it, and the y of its middle."""
    padding = np.round(width * 1.45 ** np.arange(1, outer + 1), -1)
    dy = np.r_[padding[::-1], np.full(inner, width), padding]
    return TensorGrid(np.ones(1), dy, dz, (-0.5, 0, 0)), dy.sum() / 2


def _write(
    folder: Path,
    description: str,
    search: str,
    grid: TensorGrid,
    sigma: Array,
    sites: Array,
    periods: Array,
    kinds: Sequence[DataFunctional],
) -> None:
    prior = Model(grid, {"conductivity": np.full(grid.shape, 0.01)})
    true = Model(grid, {"conductivity": sigma[None]})
    template = Survey.of(
        Datum(Transmitter(float(f"{period:.4g}")), kind, Site(f"S{number:02}", y=y), kind.components[0])
        for kind in kinds
        for number, y in enumerate(sites.tolist(), start=1)
        for period in periods
    )
    survey = [{"method": "mt2d", "data": template}]
    run = modem_core.load(model={"prior": prior}, survey=survey, parallel={"workers": 1})

    exact = Survey.of(
        datum._replace(error=0.015 if isinstance(datum.data_type, Tipper) else 0.03 * abs(datum.value))
        for datum in modem_core.forward(run, true)[0].data()
    )
    observed = exact.with_values(exact.values + np.random.default_rng(1).normal(scale=exact.errors))

    run.model_format.write(folder / "prior.rho", prior)
    run.model_format.write(folder / "true.rho", true)
    run.data_formats[0].write(folder / "observed.dat", run.datasets[0].method, observed)
    write_text(folder / "run.toml", _RUN_FILE.format(description=description, search=search))
