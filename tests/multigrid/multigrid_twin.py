"""The solver's equations and its V-cycle again, in plain SciPy matrices."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

MU0 = 4e-7 * np.pi


def kron(x, y, z):
    return sp.kron(sp.kron(sp.coo_array(x), y), z, format="csr")


def outer(x, y, z):
    return np.einsum("i,j,k->ijk", x, y, z).ravel()


def on_edges(along, across, combine=outer):
    """For Ex, Ey and Ez, combine one item per axis: from `along` on its own axis, else from `across`."""
    return [combine(*(along[a] if a == c else across[a] for a in range(3))) for c in range(3)]


class Mesh:
    def __init__(self, hx, hy, hz):
        self.widths = widths = [np.asarray(h, float) for h in (hx, hy, hz)]
        self.shape = tuple(map(len, widths))
        cell = [sp.eye_array(n) for n in self.shape]
        node = [sp.eye_array(n + 1) for n in self.shape]
        step = [sp.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n, n + 1)) for n in self.shape]
        mean = [abs(matrix).T / 2 for matrix in step]

        def derivative(face, edge):
            axis = 3 - face - edge
            return kron(*(step[a] if a == axis else node[a] if a == face else cell[a] for a in range(3)))

        curl = sp.block_array(
            [
                [None, -derivative(0, 1), derivative(0, 2)],
                [derivative(1, 0), None, -derivative(1, 2)],
                [-derivative(2, 0), derivative(2, 1), None],
            ]
        )
        dual = [matrix @ h for matrix, h in zip(mean, widths, strict=True)]
        weights = np.concatenate(on_edges(dual, [1 / h for h in widths]))
        self.stiffness = sp.csr_array(curl.T @ sp.diags_array(weights) @ curl)
        self.gradient = sp.vstack(on_edges(step, node, kron), format="csr")
        self.length = np.concatenate(on_edges(widths, [np.ones(n + 1) for n in self.shape]))
        self.cells_to_edges = sp.vstack(on_edges(cell, mean, kron), format="csr")
        inside = [np.r_[0, np.ones(n - 1), 0] for n in self.shape]
        self.interior = np.concatenate(on_edges([np.ones(n) for n in self.shape], inside)) > 0
        self.interior_nodes = outer(*inside) > 0

    def mass(self, conductivity, period, permittivity=0.0):
        omega = 2 * np.pi / period
        admittivity = np.ravel(conductivity + 1j * omega * 8.854e-12 * permittivity)
        return 1j * omega * MU0 * (self.cells_to_edges @ (admittivity * outer(*self.widths))) / self.length**2

    def matrix(self, mass):
        return self.stiffness + sp.diags_array(mass)

    def solve(self, mass, b):
        fields = np.zeros_like(b)
        factors = splu(self.matrix(mass)[self.interior][:, self.interior].tocsc())
        fields[:, self.interior] = factors.solve(b[:, self.interior].T).T
        return fields

    def components(self, edges):
        shapes = on_edges(self.shape, [n + 1 for n in self.shape], lambda *shape: shape)
        parts = np.split(edges, np.cumsum([np.prod(shape) for shape in shapes[:2]]))
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def random_sources(self, rng, count):
        return (rng.normal(size=(count, len(self.length), 2)) @ [1, 1j]) * self.interior


class Level:
    """The equations for the potentials (a, φ) on one mesh, with the sets of unknowns that relax together."""

    def __init__(self, mesh, mass):
        self.mesh, self.mass = mesh, mass * mesh.interior
        to_field = sp.hstack([sp.eye_array(len(mass)), mesh.gradient])
        no_nodes = sp.csr_array((len(mesh.interior_nodes),) * 2)
        self.matrix = sp.csr_array(
            sp.block_diag([mesh.stiffness, no_nodes]) + to_field.T @ sp.diags_array(self.mass) @ to_field
        )
        self.free = np.r_[mesh.interior, mesh.interior_nodes]
        numbers = np.arange(len(self.free))
        ex, ey, ez = mesh.components(numbers[: len(mass)])
        phi = numbers[len(mass) :].reshape([n + 1 for n in mesh.shape])
        self.sweep = [
            (chosen[self.free[chosen]], 1.3 if part is phi else 1.0)
            for part in (ez, phi, ex, ey, ez, phi)
            for row in part
            for chosen in (row[1::2].ravel(), row[::2].ravel())
        ]

    def relax(self, x, b, sets):
        for chosen, weight in sets:
            rows = self.matrix[chosen]
            x[chosen] += weight * np.linalg.solve(rows[:, chosen].toarray(), b[chosen] - rows @ x)


def v_cycle(meshes, mass, b):
    """One cycle from zero, on a list of nested meshes."""
    fine, x = Level(meshes[0], mass), np.zeros_like(b)
    fine.relax(x, b, fine.sweep)
    if len(meshes) > 1:
        linear, shares = [], []
        for h, coarse_h in zip(meshes[0].widths, meshes[1].widths, strict=True):
            nodes, coarse_nodes = np.r_[0, h.cumsum()], np.r_[0, coarse_h.cumsum()]
            hats = np.array([np.interp(nodes, coarse_nodes, unit) for unit in np.eye(len(coarse_nodes))]).T
            ramps = hats[:, ::-1].cumsum(axis=1)[:, -2::-1]  # from 0 to 1 across each coarse cell
            linear.append(hats)
            shares.append(np.diff(ramps, axis=0))
        interpolation = sp.block_diag([*on_edges(shares, linear, kron), kron(*linear)])
        lumping = sp.block_diag(on_edges([share**2 for share in shares], linear, kron))
        residual = interpolation.T @ ((b - fine.matrix @ x) * fine.free)
        x += interpolation @ v_cycle(meshes[1:], lumping.T @ fine.mass, residual)
    fine.relax(x, b, fine.sweep[::-1])
    return x
