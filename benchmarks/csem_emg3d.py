"""One CSEM solve beside emg3d's: the same grid, model and source vector, to the same accuracy.

    python benchmarks/csem_emg3d.py PYTHON_WITH_EMG3D

The grid has 96 × 48 × 48 cells, which emg3d can halve four times. emg3d is timed with each of its main
settings at its default tolerance. The accuracy of a solve is the largest relative error of Ex on the sea floor,
1 to 10 km from the source, against a solve to 1e-12. Each of emg3d's solves is compared with our quickest
that is at least as accurate. Times are CPU seconds on one thread, after compilation, with set-up included.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

SETTINGS = {
    "BiCGSTAB, semicoarsening, lines (default)": {},
    "multigrid, semicoarsening, lines": {"sslsolver": False},
    "BiCGSTAB, semicoarsening": {"linerelaxation": False},
    "BiCGSTAB": {"semicoarsening": False, "linerelaxation": False},
}
FLOOR = 600.0


def peer(folder: Path) -> None:
    """Runs under the other interpreter, which need not have modem-core. Its z axis is our depth."""
    import emg3d

    case = np.load(folder / "case.npz")
    tiny = emg3d.TensorMesh([np.full(8, 100.0)] * 3, (-400, -400, -400))
    mesh = emg3d.TensorMesh([case[name] for name in ("dx", "dy", "dz")], case["origin"])
    model = emg3d.Model(mesh, case["horizontal"], property_z=case["vertical"], mapping="Conductivity")
    source = emg3d.get_source_field(mesh, emg3d.TxElectricDipole((-100, 100, 0, 0, 550, 550)), 1.0)
    np.save(folder / "source.npy", source.fx)

    for number, settings in enumerate(SETTINGS.values()):
        warm = emg3d.Model(tiny, np.ones(tiny.shape_cells), property_z=2.0)
        emg3d.solve_source(warm, (0, 0, 0, 0, 0), 1.0, **settings)
        started = time.process_time()
        field, info = emg3d.solve(model, source, return_info=True, verb=-1, maxit=20, **settings)
        seconds = time.process_time() - started
        np.savez(folder / f"{number}.npz", ex=field.fx, seconds=seconds, converged=info["exit"] == 0)


def main() -> None:
    from csem_marine_block import block_model

    from modem_core.grids import TensorGrid
    from modem_core.numerics import MU_0
    from modem_core.numerics.multigrid import Multigrid
    from modem_core.numerics.staggered import EdgeAverage, Padding
    from modem_csem.examples.synthetic import padded, padding

    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("python", help="an interpreter that has emg3d")
    python = parser.parse_args().python

    layers = np.r_[[100.0] * 30, padding(100, 1.6, 8)]
    grid = TensorGrid.centred(padded(250, 80, 1.4, 8), padded(250, 32, 1.4, 8), layers)
    model, air = block_model(grid), Padding(air=padding(100, 1.6, 10)[::-1])
    average = EdgeAverage(model, air, in_air=1e-8)
    mesh = average.mesh
    mass = 2j * np.pi * MU_0 * average.linearise(model.vector).value

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        horizontal, vertical = (
            np.pad(values, [(0, 0), (0, 0), (len(air.air), 0)], constant_values=1e-8)
            for values in model.properties.values()
        )
        widths = {"dx": mesh.dx, "dy": mesh.dy, "dz": mesh.dz}
        np.savez(folder / "case.npz", origin=mesh.origin, horizontal=horizontal, vertical=vertical, **widths)
        subprocess.run([python, __file__, "--peer", scratch], check=True)
        theirs = [dict(np.load(folder / f"{number}.npz")) for number in range(len(SETTINGS))]
        source = np.zeros((1, mesh.n_edges), complex)
        mesh.split(source)[0][:] = np.load(folder / "source.npy") / mesh.dx[:, None, None]

    def solve(tolerance: float) -> tuple[np.ndarray, float]:
        started = time.process_time()
        solver = Multigrid(*mesh.widths)
        solver.prepare(mass)
        field = solver.solve(source, tolerance=tolerance).fields[0]
        return mesh.split(field)[0] / mesh.dx[:, None, None], time.process_time() - started

    x, y, z = np.meshgrid(*mesh.edge_coordinates(0), indexing="ij")
    receivers = (
        np.isclose(z, FLOOR) & (abs(x) > 1000) & (abs(x) < 10_000) & np.isin(y.round(), (-3000, 0, 3000))
    )
    exact = solve(1e-12)[0][receivers]

    def error(ex: np.ndarray) -> float:
        return float(np.abs(ex[receivers] / exact - 1).max())

    ours = [(error(ex), seconds) for ex, seconds in map(solve, 10.0 ** -np.arange(3, 12))]
    print("this code, by tolerance from 1e-3:", ", ".join(f"{e:.0e} in {s:.2f} s" for e, s in ours))
    for name, result in zip(SETTINGS, theirs, strict=True):
        reached, seconds = error(result["ex"]), float(result["seconds"])
        mine = next(seconds for own, seconds in ours if own <= reached)
        note = "" if result["converged"] else " (not converged)"
        print(
            f"emg3d, {name}: {reached:.0e} in {seconds:.1f} s{note}; here {mine:.2f} s, {seconds / mine:.0f}×"
        )


if __name__ == "__main__":
    peer(Path(sys.argv[2])) if sys.argv[1:2] == ["--peer"] else main()
