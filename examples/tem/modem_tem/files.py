"""The data file, and a synthetic sounding."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

import modem_core
from modem_core import contracts
from modem_core.contracts import Datum, Method, Model, Receiver, Survey
from modem_core.files import write_text
from modem_core.formats.table import Columns, write_table
from modem_core.grids import TensorGrid
from modem_tem.method import Decay, Gate

_COLUMNS = Columns(required=("time", "decay", "error"))


def gate(time: float, decay: float = 1.0, error: float = 0.0, line: int = 0) -> Datum:
    logs = np.log10(decay), error / decay / np.log(10)
    return Datum(Gate(time), Decay(), Receiver("centre"), "dBz/dt", *logs, line)


class GateTable(contracts.DataFormat):
    """A table of time (s), decay and its error (T/s per ampere)."""

    name = "gates"
    methods = ("tem",)

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return len(_COLUMNS.found_in(path)) == 3

    def read(self, path: Path, method: Method, data_types: Mapping[str, contracts.DataFunctional]) -> Survey:
        data = []
        for row in _COLUMNS.read(path):
            time, decay, error = (row.number(name) for name in ("time", "decay", "error"))
            if min(time, decay) <= 0:
                raise row.fault("the time and the decay must be positive")
            data.append(gate(time, decay, error, row.line))
        return Survey.of(data, path)

    def write(self, path: Path, method: Method, survey: Survey) -> None:
        decays = 10**survey.values
        rows = np.c_[survey.along("time"), decays, decays * survey.errors * np.log(10)]
        write_table(path, ("time", "decay", "error"), rows.tolist())


class ClayLayer(contracts.Example):
    """A 10 Ωm layer at 40 to 80 m in 100 Ωm, with 3 % noise."""

    name = "tem-clay"

    def write(self, folder: Path) -> None:
        grid = TensorGrid(np.ones(1), np.ones(1), np.round(1.12 ** np.arange(55), 2))
        depths = grid.centres[2].reshape(grid.shape)
        prior = Model(grid, {"conductivity": np.full(grid.shape, 0.01)})
        true = prior.with_properties(conductivity=np.where((depths > 40) & (depths < 80), 0.1, 0.01))
        template = Survey.of(gate(float(f"{time:.3g}")) for time in np.geomspace(2e-5, 5e-3, 24))
        run = modem_core.load(model={"prior": prior}, survey=[{"method": "tem", "data": template}])
        (exact,) = modem_core.forward(run, true)
        errors = np.full(len(exact), 0.03 / np.log(10))
        observed = exact.with_values(np.random.default_rng(1).normal(exact.values, errors), errors)

        run.model_format.write(folder / "prior.rho", prior)
        run.model_format.write(folder / "true.rho", true)
        GateTable().write(folder / "observed.csv", run.datasets[0].method, observed)
        text = '[model]\nprior = "prior.rho"\n\n[[survey]]\nmethod = "tem"\ndata = "observed.csv"\n'
        write_text(folder / "run.toml", text + '\n[covariance]\nname = "laplacian"\n')
