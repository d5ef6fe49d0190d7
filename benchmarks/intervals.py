"""How often do the 95 % intervals of `modem uncertainty` hold the truth?

    python benchmarks/intervals.py [--trials 100]

Each trial draws a 2-D Earth from the prior, makes noisy MT data, inverts them at the prior's own trade-off,
and compares the result and its error bars with the truth.
"""

import argparse
import tempfile

import numpy as np

import modem_core
from modem_core.contracts import Datum, Model, Site, Survey, Transmitter
from modem_core.grids import TensorGrid
from modem_core.registry import installed

SPREAD = 0.5
"""The prior's typical standard deviation of ln σ."""
REGION = {"name": "middle", "y": [-1500, 1500], "depth": [500, 2500]}


def make_run(survey, **tables):
    outer = 1000 * 2.0 ** np.arange(1, 5)
    grid = TensorGrid.centred(
        [1.0], np.r_[outer[::-1], np.full(10, 1000.0), outer], 150 * 1.5 ** np.arange(12)
    )
    return modem_core.load(
        model={"prior": Model(grid, {"conductivity": np.full(grid.shape, 0.01)})},
        survey=[{"method": "mt2d", "data": survey}],
        covariance={"name": "recursive"},
        parallel={"workers": 1},
        **tables,
    )


def trial(seed):
    """Return which cells' intervals hold the truth, which the data inform, and whether the region's bounds hold."""
    random, types = np.random.default_rng(seed), installed().data_types("mt2d")
    plain = make_run(
        Survey.of(
            Datum(Transmitter(period), types[f"{mode}_Impedance"], Site(f"{y}", 0, y), mode)
            for period in (0.03, 0.3, 3.0)
            for y in range(-3500, 4000, 1000)
            for mode in ("TE", "TM")
        )
    )
    size = plain.prior.size
    variances = np.sum([plain.root.smooth(row) ** 2 for row in np.eye(size)], axis=0)
    trade_off = float(np.median(variances)) / SPREAD**2
    truth = plain.prior.with_vector(
        plain.to_properties.linearise(random.normal(size=size) / trade_off**0.5).value
    )
    # Errors that depended on the truth would tell the inversion about it.
    errors = np.repeat([0.04 * abs(datum.value) for datum in modem_core.forward(plain)[0].data()], 2)
    (exact,) = modem_core.forward(plain, truth)

    with tempfile.TemporaryDirectory() as folder:
        run = make_run(
            exact.with_values(random.normal(exact.values, errors), errors),
            search={"trade_off": trade_off, "trade_off_divisor": 1, "target_rms": 0, "max_iterations": 25},
            output={"folder": folder, "observers": []},
            uncertainty={"region": [REGION], "samples": 0},
        )
        model, result = modem_core.invert(run).model, modem_core.uncertainty(run)

    held = abs(np.log(model.conductivity / truth.conductivity)) < 1.96 * result.arrays["standard_deviation"]
    _, y, z = np.meshgrid(*truth.grid.centres, indexing="ij")
    volumes = truth.grid.volumes * (
        (abs(y) <= REGION["y"][1]) & (z >= REGION["depth"][0]) & (z <= REGION["depth"][1])
    )
    mean, (bounds,) = np.exp(-np.average(np.log(truth.conductivity), weights=volumes)), result.bounds
    return (
        held,
        result.arrays["variance_reduction"] > 0.5,
        bounds.conductive.resistivity < mean < bounds.resistive.resistivity,
    )


def coverage(trials):
    """Return the shares of all cells, of the cells that the data inform, and of the regions."""
    held, informed, regions = map(np.array, zip(*map(trial, range(trials)), strict=True))
    return held.mean(), held[informed].mean(), regions.mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--trials", type=int, default=100)
    everywhere, informed, regions = coverage(parser.parse_args().trials)
    print(f"all cells: {everywhere:.1%}")
    print(f"cells whose variance the data more than halve: {informed:.1%}")
    print(f"the bounds of a region: {regions:.1%}")
