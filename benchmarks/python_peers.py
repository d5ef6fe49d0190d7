"""The impedances of one MT case by emg3d or SimPEG, for compare.py: reads case.npz and writes z.npy.

Both have z upwards. Swapping x and y as well keeps their frame right-handed: x east, y north.
"""

import sys

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.linalg import solve_banded

MU_0 = 4e-7 * np.pi


def by_emg3d(widths, corner, sigma, sites, period):
    """emg3d has no plane waves, so it is given the secondary sources of a layered background."""
    import emg3d

    grid, omega = emg3d.TensorMesh(widths, corner), 2 * np.pi / period
    dz, layers = widths[2], sigma[0, 0]
    conductance = (dz * layers)[1:] / 2 + (dz * layers)[:-1] / 2
    bands = [-1 / dz[:-1], 1 / dz[:-1] + 1 / dz[1:] + 1j * omega * MU_0 * conductance, -1 / dz[1:]]
    primary = np.r_[0, solve_banded((1, 1), bands, np.eye(len(dz) - 1)[-1] / dz[-1]), 1]
    excess = np.pad((sigma - layers) * np.einsum("i,j,k", *widths), 1)

    nodes = [grid.nodes_x, grid.nodes_y, grid.nodes_z]
    centres = [grid.cell_centers_x, grid.cell_centers_y, grid.cell_centers_z]

    def at_sites(values):
        axes = [n if size == len(n) else c for size, n, c in zip(values.shape, nodes, centres, strict=True)]
        return RegularGridInterpolator(axes, values)(sites)

    e, b = [], []
    for axis, name in enumerate(("fx", "fy")):
        around = np.moveaxis(excess, axis, 0)[1:-1]
        around = (around[:, 1:, 1:] + around[:, :-1, 1:] + around[:, 1:, :-1] + around[:, :-1, :-1]) / 4
        source = emg3d.Field(grid, frequency=1 / period)
        getattr(source, name)[:] = -1j * omega * MU_0 * np.moveaxis(around, 0, axis) * primary
        getattr(source, name)[:, :, [0, -1]] = 0
        np.moveaxis(getattr(source, name), 1 - axis, 0)[[0, -1]] = 0
        field = emg3d.solve(emg3d.Model(grid, sigma, mapping="Conductivity"), source, tol=1e-6)
        getattr(field, name)[:] += primary
        curl_x = np.diff(field.fz, axis=1) / widths[1][:, None] - np.diff(field.fy, axis=2) / dz
        curl_y = np.diff(field.fx, axis=2) / dz - np.diff(field.fz, axis=0) / widths[0][:, None, None]
        e.append([at_sites(field.fx), at_sites(field.fy)])
        b.append([at_sites(curl) * 1j / omega for curl in (curl_x, curl_y)])
    return np.transpose(e) @ np.linalg.inv(np.transpose(b))


def by_simpeg(widths, corner, sigma, sites, period):
    import discretize
    from simpeg.electromagnetics import natural_source as mt

    receivers = [
        mt.receivers.Impedance(sites, orientation=pair, component=part)
        for pair in ("xx", "xy", "yx", "yy")
        for part in ("real", "imag")
    ]
    simulation = mt.Simulation3DPrimarySecondary(
        discretize.TensorMesh(widths, corner),
        survey=mt.Survey([mt.sources.PlanewaveXYPrimary(receivers, 1 / period)]),
        sigma=sigma.ravel("F"),
        sigmaPrimary=np.broadcast_to(sigma[0, 0], sigma.shape).ravel("F"),
    )
    parts = simulation.dpred().reshape(2, 2, 2, -1) / MU_0
    return np.moveaxis(parts[:, :, 0] + 1j * parts[:, :, 1], -1, 0)


if __name__ == "__main__":
    case = np.load("case.npz")
    north, east, top = case["corner"]
    z = {"emg3d": by_emg3d, "SimPEG": by_simpeg}[sys.argv[1]](
        [case["dy"], case["dx"], case["dz"][::-1]],
        (east, north, -top - case["dz"].sum()),
        case["sigma"].swapaxes(0, 1)[:, :, ::-1],
        case["sites"][:, [1, 0, 2]] * [1, 1, -1],
        float(case["period"]),
    )
    np.save("z.npy", z[:, ::-1, ::-1])
