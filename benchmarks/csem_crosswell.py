"""The cross-well test of Newman & Alumbaugh (1997) at full size: 8 wells, 12,600 pairs, 20 kHz, 2 % noise.

python benchmarks/csem_crosswell.py FOLDER [--workers 1]

The inputs are written into FOLDER, unless they are there already.
"""

import argparse
import os
import time
from functools import partial
from pathlib import Path

import numpy as np

import modem_core
from modem_core.classic.formats.ws import WsModel
from modem_csem.examples import Crosswell


def clock() -> np.ndarray:
    """Seconds on the wall, and CPU seconds of this process and its finished workers."""
    return np.array([time.monotonic(), sum(os.times()[:4])])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()

    if not (options.folder / "run.toml").exists():
        Crosswell(size="full").write(options.folder)
    started = clock()
    run = modem_core.load(options.folder / "run.toml", parallel={"workers": options.workers})
    found = modem_core.invert(run, echo=partial(print, flush=True), overwrite=True).model.conductivity
    print("the inversion took {:.0f} s, and {:.0f} CPU seconds".format(*clock() - started))

    true = WsModel().read(options.folder / "true.rho")
    cube, volumes = true.conductivity > 0.1, true.grid.volumes
    x, y, z = np.meshgrid(*true.grid.centres, indexing="ij")
    z = z - z[cube].mean()
    host = ~cube & (np.maximum(abs(x), abs(y)) < 60) & (abs(z) < 70)
    for name, cells, truth in (("cube", cube, 0.2), ("host between the wells", host, 0.005)):
        low, middle, high = np.percentile(found[cells], [5, 50, 95])
        print(f"{name}: median {middle:.3g} S/m, 5-95 % {low:.3g}-{high:.3g} (true: {truth})")

    body = found > np.sqrt(0.2 * 0.005)
    centre = [np.average(axis[body], weights=volumes[body]) for axis in (x, y, z)]
    overlap = volumes[body & cube].sum() / volumes[body | cube].sum()
    print(f"cells above the geometric mean of cube and host: {np.linalg.norm(centre):.1f} m off centre,")
    print(f"and their intersection with the cube is {100 * overlap:.0f} % of their union with it")


if __name__ == "__main__":
    main()
