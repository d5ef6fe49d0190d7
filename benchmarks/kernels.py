"""The multigrid solver alone: time and memory per cell as the grid grows, beside the limit set by memory.

    python benchmarks/kernels.py [MILLIONS_OF_CELLS ...]

The model is a checkerboard of 10 and 1000 Ωm under air, at 100 s, and the source is a row of surface dipoles.
Each size runs in a process of its own, on one core. Times are CPU time, the best of three.
"""

import argparse
import multiprocessing
import time
import tracemalloc
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from modem_core.contracts import Model
from modem_core.grids import TensorGrid
from modem_core.numerics import MU_0
from modem_core.numerics.multigrid import Multigrid
from modem_core.numerics.multigrid.hierarchy import coarsen
from modem_core.numerics.staggered import EdgeAverage, Padding

# The bytes per cell that one iteration has to read and write if no array stays in the cache.
FIELD, ADMITTANCE, FACTORS = 32, 12, 24
EACH_LEVEL = (FIELD + ADMITTANCE + FACTORS + FIELD) + (FIELD + ADMITTANCE + FACTORS + 2 * FIELD)  # down, up
TRANSFERS = 2 * FIELD  # a coarse level's source is written, and its correction read
KRYLOV = 2 * FIELD + (
    3 * 2 * FIELD + ADMITTANCE
)  # the residual update, and the new direction with its product


def best_of_three(work):
    times = []
    for _ in range(3):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def bandwidth():
    """Bytes per second, read plus written, when updating an array far larger than the cache."""
    array = np.ones(100_000_000, np.float32)
    return 2 * array.nbytes / best_of_three(lambda: np.add(array, 1, out=array))


def problem(cells):
    """The same Earth at any size, with twice as many cells along x and y as along z."""
    n = round((2 * cells) ** (1 / 3))
    padding = 3e5 / n * 1.5 ** np.arange(1, 7)
    widths = np.r_[padding[::-1], np.full(n - 12, 3e5 / n), padding]
    layers = np.diff(np.geomspace(1e3, 5e5, n // 2 - 11))
    grid = TensorGrid.centred(widths, widths, layers)
    squares = sum(np.meshgrid(*(centres // 5e4 for centres in grid.centres), indexing="ij")) % 2
    model = Model(grid, {"conductivity": np.where(squares, 0.1, 0.001)})
    average = EdgeAverage(model, Padding(air=layers[0] * 2.0 ** np.arange(12)[::-1]))
    b = np.zeros((1, average.mesh.n_edges), complex)
    average.mesh.split(b[0])[0][n // 2, 8:-8:4, 12] = 1
    return average.mesh, 2j * np.pi / 100 * MU_0 * average.linearise(model.vector).value, b


def measure(cells, bytes_per_second):
    mesh, mass, b = problem(cells)
    cells, out = np.prod(mesh.shape), np.empty_like(b)
    tracemalloc.start()
    solver = Multigrid(*mesh.widths)
    solver.prepare(mass)
    iterations = solver.solve(b, out=out).iterations[0]
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    prepare, solve = (
        best_of_three(work) / cells * 1e9
        for work in (lambda: solver.prepare(mass), lambda: solver.solve(b, out=out))
    )
    columns = [len(grid.hx) * len(grid.hy) for grid in coarsen(mesh.dx, mesh.dy)]
    traffic = EACH_LEVEL + KRYLOV + (EACH_LEVEL + TRANSFERS) * sum(columns[1:]) / columns[0]
    return (
        f"{cells:9d} {iterations:10d} {solve:8.0f} {solve / (iterations + 1):12.0f}"
        f" {traffic / bytes_per_second * 1e9:12.0f} {prepare:10.0f} {memory / cells:6.0f}"
    )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("millions", type=float, nargs="*", default=[0.1, 0.3, 1, 3])
    sizes = parser.parse_args().millions
    speed = bandwidth()
    print(f"Memory bandwidth {speed / 1e9:.1f} GB/s. Solves to 1e-7. Nanoseconds and bytes are per cell.")
    print("    cells iterations solve ns  ns per cycle memory limit prepare ns  bytes")
    for millions in sizes:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            print(process.submit(measure, millions * 1e6, speed).result(), flush=True)


if __name__ == "__main__":
    main()
