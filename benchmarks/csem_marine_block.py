"""The marine block model of Werthmüller et al. (2021), against custEM's published response.

    python benchmarks/csem_marine_block.py DATA_FOLDER [--cell 125] [--formulation total]

DATA_FOLDER holds csem/marine-block/block_custEM_p2.nc.
"""

import argparse
import time
from itertools import pairwise
from pathlib import Path

import h5py
import numpy as np

import modem_core
from modem_core.contracts import Array, Datum, Model, Survey
from modem_core.grids import TensorGrid
from modem_csem import Sensor, Source
from modem_csem.examples.synthetic import padded, padding
from modem_csem.functionals import ExField

SOURCE = Source(1.0, "wire", "wire", strength=800, path=((-100, 0, 550), (100, 0, 550)))
NORTH, EAST = np.linspace(-10_000, 10_000, 101), (-3000.0, 0.0, 3000.0)
FAR = np.abs(NORTH) >= 1000


def block_model(grid: TensorGrid) -> Model:
    """The model on any grid, with z down."""
    x, y, z = np.meshgrid(*grid.centres, indexing="ij")
    layer = np.searchsorted([600, 850, 3150], z)
    horizontal, vertical = np.array([0.3, 1, 2, 1000])[layer], np.array([0.3, 1, 4, 1000])[layer]
    for resistivity, inside in (
        (10, (abs(x) < 500) & (abs(y) < 4000) & (z > 850) & (z < 1600)),
        (100, (x > 0) & (x < 5000) & (y > -3000) & (y < 0) & (z > 1600) & (z < 1850)),
        (500, (x > -5000) & (x < 0) & (y > 0) & (y < 3000) & (z > 1600) & (z < 2900)),
    ):
        horizontal[inside] = vertical[inside] = resistivity
    return Model(grid, {"conductivity": 1 / horizontal, "conductivity_z": 1 / vertical})


def fitted_grid(cell: float) -> TensorGrid:
    """Cells of `cell` metres across, which must divide 500, and about half as thick."""
    walls = [0, 600, 850, 1600, 1850, 2900, 3150]
    counts = [int(np.ceil(2 * (bottom - top) / cell)) for top, bottom in pairwise(walls)]
    layers = np.repeat(np.diff(walls) / counts, counts)
    count = int(np.log(12_000 / cell) / np.log(1.4))
    dx, dy = (padded(cell, round(span / cell), 1.4, count) for span in (21_000, 9_000))
    return TensorGrid.centred(dx, dy, np.r_[layers, padding(cell / 2, 1.5, count)])


def survey() -> Survey:
    sensors = [Sensor(f"{east:g}/{north:g}", north, east, 600) for east in EAST for north in NORTH[FAR]]
    return Survey.of(Datum(SOURCE, ExField(), sensor, "Ex_Field") for sensor in sensors)


def published(folder: Path, name: str) -> Array:
    with h5py.File(folder / "csem" / "marine-block" / f"{name}.nc") as file:
        return np.concatenate([file[f"line_{n}"][:].astype(float).view(complex)[FAR] for n in (1, 2, 3)])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("data", type=Path)
    parser.add_argument("--cell", type=float, default=125.0, help="width of the inner cells, in m")
    parser.add_argument("--formulation", default="secondary")
    parser.add_argument("--tolerance", type=float, help="of the solver; by default its own")
    options = parser.parse_args()

    model = block_model(fitted_grid(options.cell))
    table = {"method": "csem", "data": survey(), "formulation": options.formulation}
    solver = {"tolerance": options.tolerance} if options.tolerance else None
    started = time.process_time()
    run = modem_core.load(model={"prior": model}, survey=[table], solver=solver, parallel={"workers": 1})
    field = modem_core.forward(run)[0].values.view(complex)
    print(
        f"{'×'.join(map(str, model.grid.shape))} cells and air, {time.process_time() - started:.1f} CPU seconds"
    )

    reference = published(options.data, "block_custEM_p2")
    others = {name: published(options.data, f"block_{name}") for name in ("emg3d", "petgem", "simpeg")}
    print("|Ex − custEM| / |custEM| for |x| ≥ 1000 m, in %: median, 95th percentile, largest")
    for name, values in {"this code": field, **others}.items():
        errors = np.percentile(100 * np.abs(values / reference - 1), [50, 95, 100])
        print(f"{name:10}", *(f"{error:6.2f}" for error in errors))


if __name__ == "__main__":
    main()
