"""The exact inverse of the operator of a layered Earth.

In the mesh's own spherical harmonics a field falls into three spectra: the stream function of its lateral
part, the potential of that part, and its radial part. Each mode then has one tridiagonal system in depth for
the first (the TE mode) and one for the other two (TM).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from modem_core.contracts import Array
from modem_core.errors import SolveError
from modem_global_sph.mesh import Mesh, above_and_below
from modem_global_sph.surface import Surface


class Spectra(NamedTuple):
    """Each is (modes, columns of the mesh)."""

    stream: Array
    potential: Array
    radial: Array

    def columns(self, which: Array) -> Spectra:
        return Spectra(*(part[:, which] for part in self))


def analyse(surface: Surface, currents: Array) -> Spectra:
    """Project some columns of a right-hand side onto the modes."""
    lateral, radial = np.split(currents, [surface.n_edges])
    return Spectra(
        surface.cell_modes.analyse(_times(surface.swirl.T, lateral)),
        surface.node_modes.analyse(_times(surface.gradient.T, lateral)),
        surface.node_modes.analyse(radial),
    )


def synthesise(surface: Surface, spectra: Spectra) -> Array:
    """Add up the modes of some columns of a field."""
    field = np.empty((surface.n_edges + surface.n_nodes, spectra.stream.shape[1]), complex)
    np.add(
        _times(surface.swirl, surface.cell_modes.synthesise(spectra.stream)),
        _times(surface.gradient, surface.node_modes.synthesise(spectra.potential)),
        out=field[: surface.n_edges],
    )
    field[surface.n_edges :] = surface.node_modes.synthesise(spectra.radial)
    return field


def _times(matrix: scipy.sparse.sparray, columns: Array) -> Array:
    """Real times complex, without making the matrix complex."""
    return (matrix @ np.ascontiguousarray(columns).view(float)).view(complex)


class RadialSystems:
    """Turns the spectra of currents into those of their field, both within some `columns` of the mesh.

    `lateral` and `radial` are iωμ times the profiles of `Mesh.from_profiles`. The other columns are
    eliminated, so a radial current is allowed only where the next column is kept too, or is the core.
    """

    def __init__(self, mesh: Mesh, lateral: Array, radial: Array, columns: Array) -> None:
        cells, nodes = mesh.surface.cell_modes.values[:, None], mesh.surface.node_modes.values[:, None]
        # The constants have neither swirl nor gradient, so their amplitudes do not matter.
        self._cell_scale, self._node_scale = (1 / np.where(each > 0, each, np.inf) for each in (cells, nodes))

        links = np.broadcast_to(1 / mesh.thickness, (len(cells), len(lateral)))
        self._te = Tridiagonal.chain(cells * mesh.level_factor + lateral + mesh.ceiling, links, columns)

        # With the radial field eliminated, each link is induction and radial conduction in series.
        compliance = 1 / (nodes / mesh.thickness + radial)
        links = compliance * (radial / mesh.thickness)
        self._tm = Tridiagonal.chain(np.broadcast_to(lateral + mesh.ceiling, links.shape), links, columns)
        self._compliance = compliance[:, columns]
        self._transfer, self._nodes = self._compliance / mesh.thickness[columns], nodes

    def solve(self, currents: Spectra) -> Spectra:
        pushed = self._transfer * currents.radial
        rhs = currents.potential * self._node_scale - pushed
        rhs[:, 1:] += pushed[:, :-1]
        potential = self._tm.solve(rhs)
        radial = np.diff(potential, axis=1, append=0)
        radial *= self._nodes
        radial *= self._transfer
        radial += self._compliance * currents.radial
        potential[0] = 0
        return Spectra(self._te.solve(currents.stream * self._cell_scale), potential, radial)


class Tridiagonal:
    """Many symmetric tridiagonal matrices, one per row of `diagonal`, factorised as one long one."""

    def __init__(self, diagonal: Array, beside: Array) -> None:
        """The last column of `beside` is ignored."""
        beside = np.array(beside, complex, order="C")
        beside[:, -1] = 0
        beside = beside.ravel()[:-1]
        *self._factors, failure = scipy.linalg.lapack.zgttrf(beside, diagonal.ravel(), beside)
        if failure:
            raise SolveError("the equations of the layered Earth are singular")

    @classmethod
    def chain(cls, shunts: Array, links: Array, kept: Array) -> Tridiagonal:
        """A ladder network, reduced to the nodes `kept`. Link k leads to node k + 1, the last to ground."""
        shunts, links = np.array(shunts.T, complex, order="C"), np.array(links.T, complex, order="C")
        previous, count = None, len(links)
        for node in range(count):
            if node in kept:
                previous = node
                continue
            # The star-mesh transformation has no differences, so conductances may differ by any factor.
            upper = 0.0 if previous is None else links[previous].copy()
            share = 1 / (upper + shunts[node] + links[node])
            if node + 1 < count:
                shunts[node + 1] += links[node] * shunts[node] * share
            if previous is not None:
                shunts[previous] += upper * shunts[node] * share
                links[previous] = upper * links[node] * share
        return cls(shunts[kept].T + above_and_below(links[kept].T), -links[kept].T)

    def solve(self, rhs: Array) -> Array:
        """`rhs` may be overwritten."""
        found, _ = scipy.linalg.lapack.zgttrs(*self._factors, rhs.ravel(), overwrite_b=True)
        return found.reshape(rhs.shape)
