"""One solve on several ranks: memory, time and messages, and from these a model of larger grids.

    python benchmarks/split_solves.py [--millions 3] [--ranks 1 2 4] [--method mt3d]

Each case is a prediction and a gradient at one period, with two sources, on a checkerboard. It runs under
mpiexec with `ranks_per_solve` equal to the number of ranks. The speed-up needs as many idle cores as ranks.
"""

import argparse
import atexit
import json
import math
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

import modem_core
from modem_core.contracts import Datum, Model, Site, Survey, Transmitter
from modem_core.engine.worker import FieldWorker
from modem_core.grids import TensorGrid
from modem_core.launch import launch
from modem_core.numerics.multigrid import Multigrid
from modem_core.numerics.multigrid.hierarchy import coarsen
from modem_core.numerics.multigrid.layout import WIDTH, whole_vectors
from modem_core.numerics.multigrid.split.preconditioner import SEAM_ROWS, SplitCycle, landings, partitions
from modem_core.registry import installed
from modem_core.schedulers.group import RankGroup
from modem_core.solvers.direct import Factors

PYTHON = 110e6  # bytes of a rank before it has any arrays


def earth(cells):
    """A checkerboard of 10 and 1000 Ωm, 300 km wide, with 3 layers for every 8 cells along a side."""
    n = math.ceil((cells / 0.375) ** (1 / 3) - 1e-9)
    padding = 3e5 / n * 1.5 ** np.arange(1, 7)
    widths = np.r_[padding[::-1], np.full(n - 12, 3e5 / n), padding]
    return TensorGrid.centred(widths, widths, np.diff(np.geomspace(2e3, 5e5, math.ceil(0.375 * n) + 1)))


def survey(method):
    places = [(x, y) for x in np.linspace(-1e5, 1e5, 10) for y in np.linspace(-1e5, 1e5, 10)]
    if method == "mt3d":
        sources, sites = [Transmitter(100.0)], [Site(str(n), *at, 0.0) for n, at in enumerate(places)]
    else:
        from modem_csem import Sensor, Source

        sources = [Source(100.0, str(x), "electric", x, 0.0, 0.0) for x in (-3e4, 100.0)]
        sites = [Sensor(str(n), *at, 0.0) for n, at in enumerate(places)]
    kind = installed().data_types(method)["Full_Impedance" if method == "mt3d" else "E_Field"]
    data = (Datum(tx, kind, site, part, 0, 1) for tx in sources for site in sites for part in kind.components)
    return {"method": method, "data": Survey.of(data)}


def instrument(tally):
    """Add up this rank's CPU seconds by activity, each without those within it, and its messages in cycles."""
    stack = []

    def watch(owner, name, activity, note=None):
        plain = getattr(owner, name)

        def watched(*arguments, **options):
            if note and "cycle" in stack:
                note(*arguments)
            stack.append(activity)
            started = time.process_time()
            try:
                return plain(*arguments, **options)
            finally:
                spent = time.process_time() - started
                tally[stack.pop()] += spent
                tally[stack[-1] if stack else "rest"] -= spent

        setattr(owner, name, watched)

    def count_bytes(group, sends, receives):
        sizes = [array.nbytes for array in sends.values()]
        tally.update(messages=len(sizes), bytes=sum(sizes))
        tally["largest"] = max([tally["largest"], *sizes])

    watch(FieldWorker, "run", "fields")
    watch(Multigrid, "solve", "solver")
    watch(SplitCycle, "run", "cycle")
    watch(Factors, "__init__", "walls")
    watch(Factors, "solve", "walls")
    watch(RankGroup, "exchange", "waiting", count_bytes)
    watch(RankGroup, "_any_failed", "waiting", lambda *_: tally.update(barriers=1))
    watch(RankGroup, "_complete", "waiting")


def one_case(options):
    """What each rank runs. All but rank 0 go no further than `objective`, where they begin to serve."""
    tally, place = Counter(), launch()
    instrument(tally)

    @atexit.register
    def report():
        tally["peak"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
            1 if sys.platform == "darwin" else 1024
        )
        (options.into / f"{place.rank}.json").write_text(json.dumps(tally))

    grid = earth(options.millions * 1e6)
    x, y, z = (centres // 5e4 for centres in grid.centres)
    model = Model(grid, {"conductivity": np.where((x[:, None, None] + y[:, None] + z) % 2, 0.1, 0.001)})
    tables = {
        "solver": {"name": "multigrid", "tolerance": options.tolerance},
        "parallel": {"ranks_per_solve": place.size},
    }
    run = modem_core.load(model={"prior": model}, survey=[survey(options.method)], **tables)
    with run.objective() as problem:
        before, started, cpu = tally["rest"], time.perf_counter(), time.process_time()
        point = problem.at(np.zeros(problem.n_parameters))
        gradient, simulation = point.gradient(), problem.simulation
        tally["seconds"] = time.perf_counter() - started
        tally["rest"] += time.process_time() - cpu - before
        tally["layers"] = simulation.responses.systems[0].structure.mesh.shape[2]
        tally.update(iterations=simulation.iterations, solves=simulation.solves)
    np.savez(options.into / "numbers.npz", data=point.solved.data, gradient=gradient)


def measure(ranks):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with tempfile.TemporaryDirectory() as folder:
        case = [*sys.argv[1:], "--into", folder]
        launcher = [shutil.which("mpiexec", path=path), "-n", str(ranks)]
        subprocess.run([*launcher, sys.executable, __file__, *case], check=True, stdin=subprocess.DEVNULL)
        tallies = [Counter(json.loads(Path(folder, f"{rank}.json").read_text())) for rank in range(ranks)]
        return tallies, dict(np.load(Path(folder, "numbers.npz")))


def cycle_costs(grid, layers, ranks):
    """For the busiest rank: the cells that one cycle relaxes, the bytes that it sends, and its barriers."""
    grids = coarsen(grid.dx, grid.dy)
    cuts = partitions(grids, ranks)
    row_bytes = [4 * whole_vectors(layers + 1) * (len(level.hy) + 1) * 2 * WIDTH * 4 for level in grids]
    cells, sent, barriers = 0, np.zeros(ranks), 1 + (ranks > 1)
    for n, (level, cut) in enumerate(zip(grids, cuts, strict=True)):
        rows = math.ceil(cut.cells / cut.slabs) + (SEAM_ROWS - 1) * (cut.slabs > 1)
        cells += rows * len(level.hy) * layers
        for rank, own in enumerate(cut.owned):
            if own:  # The first row goes south on the way down and up, and the last goes north once or twice.
                sent[rank] += row_bytes[n] * (2 * (own.start > 0) + (own.stop <= cut.cells) * (1 + (n == 0)))
        barriers += 3 * (cut.slabs > 1)
        if n + 1 < len(grids) and max(cut.slabs, cuts[n + 1].slabs) > 1:
            barriers += 2
            for giver, landing in enumerate(landings(level, cut)):
                for taker, own in enumerate(cuts[n + 1].owned):
                    shared = max(min(landing.stop, own.stop) - max(landing.start, own.start), 0)
                    sent[[giver, taker]] += row_bytes[n + 1] * shared * (giver != taker)
    return cells, sent.max(), barriers


def print_measured(cases, grid):
    (single,), expected = cases[1]
    print(f"{math.prod(grid.shape):,} cells ({grid.shape}), in a mesh of {single['layers']} layers")
    for ranks, (tallies, numbers) in cases.items():
        first, peaks = tallies[0], [tally["peak"] for tally in tallies]
        errors = [abs(numbers[name] - values).max() / abs(values).max() for name, values in expected.items()]
        print(
            f"\nK = {ranks}: peak MB {', '.join(f'{peak / 1e6:.0f}' for peak in peaks)}, at most "
            f"{max(peaks) / single['peak']:.1%} of one rank's\n"
            f"  {first['seconds']:.1f} s, a speed-up of {single['seconds'] / first['seconds']:.2f}; CPU seconds of "
            f"rank 0: solver {first['solver'] + first['cycle']:.1f}, walls {first['walls']:.1f}, "
            f"fields {first['fields']:.1f}, the rest {first['rest']:.1f}, waiting {first['waiting']:.1f}\n"
            f"  {first['iterations'] / first['solves']:.2f} iterations a solve; the data differ by {errors[0]:.0e} "
            f"of their largest, the gradient by {errors[1]:.0e}"
        )
        if ranks > 1:
            busiest = max(tallies, key=lambda tally: tally["bytes"])
            cycles = first["iterations"] + first["solves"]
            _, sent, barriers = cycle_costs(grid, single["layers"], ranks)
            print(
                f"  in a cycle the busiest rank sends {busiest['messages'] / cycles:.0f} messages of up to "
                f"{busiest['largest'] / 1e6:.2f} MB, in all {busiest['bytes'] / cycles / 1e6:.2f} MB (modelled: "
                f"{sent / 1e6:.2f}), at {busiest['barriers'] / cycles:.0f} barriers (modelled: {barriers})"
            )


def print_model(cases, grid, options):
    """Work on fields is split, walls among at most four ranks, and the rest (models and gradients) not at all."""
    (single,), most, measured = cases[1][0], max(cases), math.prod(grid.shape)
    cycles = single["iterations"] + single["solves"]
    per_cell = single["solver"] / cycles / cycle_costs(grid, single["layers"], 1)[0]
    fields, walls, rest = (single[name] / measured for name in ("fields", "walls", "rest"))
    alone, shared = ((max(each["peak"] for each in cases[k][0]) - PYTHON) / measured for k in (1, most))
    whole_bytes = (most * shared - alone) / (most - 1)
    print(
        f"\nA MODEL, not a measurement. Per cell: {per_cell * 1e9:.0f} ns for each level of each of {cycles} cycles; "
        f"fields {fields * 1e9:.0f} ns, walls {walls * 1e9:.0f} ns,\nthe rest {rest * 1e9:.0f} ns; "
        f"{alone - whole_bytes:.0f} bytes split and {whole_bytes:.0f} whole.\n"
        "million cells  ranks  MB sent a cycle  seconds  speed-up  GB a rank"
    )
    for millions in (3, 10, 30, 100):
        large = earth(millions * 1e6)
        cells, layers = math.prod(large.shape), large.shape[2] + single["layers"] - grid.shape[2]
        times = []
        for ranks in (1, 4, 16, 64):
            relaxed, sent, barriers = cycle_costs(large, layers, ranks)
            talk = sent / options.network / 1e9 + barriers * options.latency * 1e-6 * math.log2(ranks)
            # A model goes out for the prediction, and a gradient is added up: three passes over the network.
            whole = rest + 3 * 8 / options.network / 1e9 * (ranks > 1)
            seconds = cycles * (relaxed * per_cell + talk) + cells * (
                fields / ranks + walls / min(ranks, 4) + whole
            )
            times.append(seconds)
            peak = PYTHON + cells * ((alone - whole_bytes) / ranks + whole_bytes)
            print(
                f"{millions:13d} {ranks:6d} {sent / 1e6:16.1f} {seconds:8.1f} "
                f"{times[0] / seconds:9.1f} {peak / 1e9:10.1f}"
            )


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--millions", type=float, default=3.0, help="of cells, without the air")
    parser.add_argument("--ranks", type=int, nargs="+", default=[1, 2, 4])
    parser.add_argument("--method", choices=["mt3d", "csem"], default="mt3d")
    parser.add_argument("--tolerance", type=float, default=2e-5)
    parser.add_argument("--network", type=float, default=5.0, help="GB/s for each rank, in the model")
    parser.add_argument(
        "--latency", type=float, default=20.0, help="µs for each step of a barrier, in the model"
    )
    parser.add_argument("--into", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.into:
        one_case(options)
        return
    cases = {ranks: measure(ranks) for ranks in sorted({1, *options.ranks})}
    grid = earth(options.millions * 1e6)
    print_measured(cases, grid)
    if len(cases) > 1:
        print_model(cases, grid, options)


if __name__ == "__main__":
    main()
