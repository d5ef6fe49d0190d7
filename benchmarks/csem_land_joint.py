"""Inverts the example csem-land-joint three ways, and measures how far each model is from the truth.

    python benchmarks/csem_land_joint.py FOLDER [--workers 1]

The measure is the RMS of log10(model / truth) over the cells under the sites, down to 6 km.
"""

import argparse
import os
from pathlib import Path

import numpy as np

import modem_core
from modem_core.classic.formats.ws import WsModel
from modem_core.contracts import Model
from modem_csem.examples import LandJoint


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()

    if not (options.folder / "run.toml").exists():
        LandJoint().write(options.folder)
    true = WsModel().read(options.folder / "true.rho")
    x, y, z = np.meshgrid(*true.grid.centres, indexing="ij")
    regions = {
        "under the sites": (abs(x) < 2500) & (abs(y) < 4000) & (z < 6000),
        "thin resistor": true.conductivity < 1 / 400,
        "deep fold": (abs(x) < 2500) & (abs(y) < 4000) & (true.conductivity > 1 / 10),
    }

    def distances(model: Model) -> str:
        errors = np.log10(model.conductivity / true.conductivity)
        return ", ".join(
            f"{name} {np.sqrt(np.mean(errors[cells] ** 2)):.3f}" for name, cells in regions.items()
        )

    print("prior:", distances(WsModel().read(options.folder / "prior.rho")))
    for name in ("run", "mt-only", "csem-only"):
        started = sum(os.times()[:4])
        run = modem_core.load(options.folder / f"{name}.toml", parallel={"workers": options.workers})
        last = modem_core.invert(run, overwrite=True)
        fits = " and ".join(f"{rms:.2f}" for rms in last.survey_rms)
        cost = f"{last.state.iteration} iterations, {sum(os.times()[:4]) - started:.0f} CPU seconds"
        print(f"{name}.toml: {distances(last.model)}; RMS {fits} after {cost}", flush=True)


if __name__ == "__main__":
    main()
