"""Solves, CPU time and model norm of each search, to a common RMS.

    python benchmarks/searches.py                      # the three built-in cases
    python benchmarks/searches.py mt2d my/run.toml --search lbfgs occam

One worker on one thread. The table in docs/choosing.md comes from here.
"""

import argparse
import os
import time
from itertools import product
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import modem_core
from modem_core.contracts import Datum, Model, Site, Survey, Transmitter
from modem_core.grids import TensorGrid
from modem_core.registry import installed

SEARCHES = {
    "lbfgs": {"name": "lbfgs"},
    "nlcg": {"name": "nlcg"},
    "gauss-newton": {"name": "gauss-newton"},
    "newman-alumbaugh": {"name": "gauss-newton", "rule": "newman-alumbaugh"},
    "dcg": {"name": "dcg"},
    "occam": {"name": "occam"},
    "occam-full": {"name": "occam", "jacobian": "stored"},
    "hybrid": {"name": "hybrid"},
    "truncated-newton": {"name": "truncated-newton"},
}
SERIAL = {"parallel": {"workers": 1}}


def padded(width, count, growth, outer):
    padding = width * growth ** np.arange(1, outer + 1)
    return np.r_[padding[::-1], np.full(count, float(width)), padding]


def synthetic(true, background, survey, size, noise):
    """Return the tables of a run whose errors are `noise` times `size`(datum, all data), and `true`."""
    prior = Model(true.grid, {"conductivity": np.full(true.grid.shape, background)})
    exact = modem_core.forward(modem_core.load(model={"prior": prior}, survey=[survey], **SERIAL), true)[0]
    values = {(each.transmitter, each.receiver, each.component): each.value for each in exact.data()}
    exact = Survey.of(datum._replace(error=noise * size(datum, values)) for datum in exact.data())
    observed = exact.with_values(exact.values + np.random.default_rng(1).normal(scale=exact.errors))
    return {"model": {"prior": prior}, "survey": [{**survey, "data": observed}]}, true


def mt2d():
    """The survey of Egbert 2006, section 5: TE at 30 sites and 10 periods, 100×30 cells, 5 % noise.

    The paper shows its model only in a figure. This one has blocks of 10 and 1000 Ωm in 100 Ωm.
    """
    grid = TensorGrid.centred([1.0], padded(1500, 80, 1.6, 10), 300 * 1.19 ** np.arange(30))
    _, y, z = np.meshgrid(*grid.centres, indexing="ij")
    sigma = np.full(grid.shape, 0.01)
    for middle, top, bottom, value in (-25e3, 2e3, 12e3, 0.1), (0, 2e3, 12e3, 0.001), (25e3, 6e3, 20e3, 0.1):
        sigma[(abs(y - middle) < 10e3) & (z > top) & (z < bottom)] = value
    kind = installed().data_types("mt2d")["TE_Impedance"]
    data = Survey.of(
        Datum(Transmitter(period), kind, Site(f"S{number}", y=3000 * (number - 14.5)), kind.components[0])
        for period, number in product(np.geomspace(1, 1000, 10), range(30))
    )
    true = Model(grid, {"conductivity": sigma})
    return synthetic(true, 0.01, {"method": "mt2d", "data": data}, lambda datum, _: abs(datum.value), 0.05)


def mt3d():
    """The full impedance at 25 sites and 4 periods over two blocks, 18×18×14 cells, 3 % noise."""
    widths = padded(1000, 10, 2.0, 4)
    grid = TensorGrid.centred(widths, widths, 150 * 1.4 ** np.arange(14))
    x, y, z = np.meshgrid(*grid.centres, indexing="ij")
    sigma = np.full(grid.shape, 0.01)
    for middle, value in (-2500, 0.1), (2500, 0.001):
        sigma[(abs(x) < 3000) & (abs(y - middle) < 1600) & (z > 400) & (z < 3000)] = value
    kind, places = installed().data_types("mt3d")["Full_Impedance"], np.linspace(-3800, 3800, 5)
    data = Survey.of(
        Datum(Transmitter(period), kind, Site(f"S{north:g},{east:g}", north, east), component)
        for period, north, east, component in product((0.05, 0.25, 1.0, 5.0), places, places, kind.components)
    )

    def size(datum, values):
        return (
            np.prod([abs(values[datum.transmitter, datum.receiver, name]) for name in ("ZXY", "ZYX")]) ** 0.5
        )

    return synthetic(Model(grid, {"conductivity": sigma}), 0.01, {"method": "mt3d", "data": data}, size, 0.03)


def crosswell():
    """A conductive cube between four wells with 5 magnetic dipoles each, 16×16×16 cells, 2 % noise."""
    from modem_csem import Sensor, Source

    widths = padded(12, 10, 2.0, 3)
    grid = TensorGrid.centred(widths, widths, widths, top=500 - widths.sum() / 2)
    x, y, z = np.meshgrid(*grid.centres, indexing="ij")
    sigma = np.where((abs(x) < 25) & (abs(y) < 25) & (abs(z - 500) < 25), 0.2, 0.005)
    places = list(product((-50.0, 50.0), (-50.0, 50.0), np.linspace(450, 550, 5)))
    kind = installed().data_types("csem")["Bz_Field"]
    data = Survey.of(
        Datum(Source(1 / 20e3, f"T{i}", "magnetic", *here, dip=90), kind, Sensor(f"R{j}", *there), "Bz_Field")
        for (i, here), (j, there) in product(enumerate(places), repeat=2)
        if here[:2] != there[:2]
    )
    survey = {"method": "csem", "data": data, "whole_space": True}
    return synthetic(
        Model(grid, {"conductivity": sigma}), 0.005, survey, lambda datum, _: abs(datum.value), 0.02
    )


CASES = {case.__name__: case for case in (mt2d, mt3d, crosswell)}


def measure(run):
    """Return the last state, and the (iterations, solves, seconds, ‖x‖², RMS) at the target and at the end."""
    search, rows, started = run.search, [], time.process_time()
    with run.objective() as problem:
        state = search.start(problem, run.rough(run.start))
        while True:
            verdict, seconds = search.verdict(state), time.process_time() - started
            if verdict or (state.rms <= search.target_rms and not rows):
                rows.append(
                    (state.iteration, problem.simulation.solves, seconds, state.x @ state.x, state.rms)
                )
            if verdict:
                return state, rows
            state = search.step(problem, state)


def use_one_thread():
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")
    threadpool_limits(1)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=f"{', '.join(CASES)} or a run file")
    parser.add_argument("--search", nargs="+", default=list(SEARCHES), choices=SEARCHES)
    parser.add_argument("--target", type=float, default=1.05)
    arguments = parser.parse_args()
    use_one_thread()

    for case in arguments.cases:
        tables = CASES[case]()[0] if case in CASES else {"path": Path(case)}
        run = modem_core.load(**tables, **SERIAL)
        print(
            f"\n{case}: {sum(map(len, run.surveys))} data, {run.parametrisation.parameters.size} unknowns\n"
        )
        print("| Search | Iterations | Solves | CPU s | ‖x‖² | RMS |\n|---|--:|--:|--:|--:|--:|")
        for name in arguments.search:
            search = {**SEARCHES[name], "target_rms": arguments.target}
            _, rows = measure(modem_core.load(**tables, search=search, **SERIAL))
            for label, row in zip([name, f"{name}, phase II"], rows, strict=False):
                print("| {} | {} | {:,} | {:.1f} | {:,.1f} | {:.3f} |".format(label, *row), flush=True)


if __name__ == "__main__":
    main()
