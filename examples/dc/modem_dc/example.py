"""A small synthetic survey."""

from pathlib import Path

import numpy as np

import modem_core
from modem_core.contracts import Example, Model, Survey
from modem_core.files import write_text
from modem_core.grids import TensorGrid
from modem_dc.table import measurement


class BuriedBlock(Example):
    """A 10 Ωm block in 100 Ωm, under three dipole-dipole lines."""

    name = "dc-block"

    def write(self, folder: Path) -> None:
        outer = [1200, 400, 150]
        grid = TensorGrid.centred(
            np.r_[outer, [100] * 4, outer[::-1]],
            np.r_[outer, [50] * 16, outer[::-1]],
            np.r_[25, 25, 50, 50, 75, 150, 400, 1200],
        )
        x, y, z = np.meshgrid(*grid.centres, indexing="ij")
        prior = Model(grid, {"conductivity": np.full(grid.shape, 0.01)})
        block = (abs(x) < 100) & (abs(y) < 100) & (z > 50) & (z < 225)
        true = prior.with_properties(conductivity=np.where(block, 0.1, 0.01))

        template = Survey.of(
            measurement((line, a + 100, 0), (line, a, 0), (line, m, 0), (line, m + 100, 0))
            for line in (-100, 0, 100)
            for a in range(-400, 200, 100)
            for m in range(a + 200, 400, 100)
        )
        run = modem_core.load(model={"prior": prior}, survey=[{"method": "dc", "data": template}])
        (exact,) = modem_core.forward(run, true)
        errors = 0.02 * abs(exact.values)
        observed = exact.with_values(np.random.default_rng(1).normal(exact.values, errors), errors)

        run.model_format.write(folder / "prior.rho", prior)
        run.model_format.write(folder / "true.rho", true)
        run.data_formats[0].write(folder / "observed.dat", run.datasets[0].method, observed)
        write_text(
            folder / "run.toml",
            '[model]\nprior = "prior.rho"\n\n[[survey]]\nmethod = "dc"\ndata = "observed.dat"\n',
        )
