"""An independent reference for terrain: 2-D MT by quadratic elements on a mesh that follows the ground."""

from dataclasses import replace

import numpy as np
import pytest
import scipy

skfem = pytest.importorskip("skfem")

MU_0 = 4e-7 * np.pi


def stretched(first, reach, growth):
    """Distances from 0 to beyond `reach`, in growing steps."""
    count = int(np.log(reach / first * (growth - 1) + 1) / np.log(growth)) + 2
    return first * (growth ** np.arange(count) - 1) / (growth - 1)


def responses(ground, span, sites, periods, *, rock, sea=None, step, reach):
    """Zxy and Zyx in (V/m)/T, and Bz/By, each (periods, sites), for exp(+iωt) and z down.

    `ground` gives the depth of uniform rock, and is level outside `span`. `rock` and `sea` are conductivities;
    with a sea all ground is under it. Fields are horizontal, and are those in the ground, or else in the water.
    """
    outwards = stretched(step, reach, 1.35)[1:]
    y = np.r_[
        span[0] - outwards[::-1], np.linspace(*span, round(np.ptp(span) / step) + 1), span[1] + outwards
    ]
    floor, away = ground(y)[:, None], stretched(step / 8, reach, 1.35)
    water = floor * np.sin(np.linspace(0, np.pi / 2, 13)) if sea else floor
    z = np.c_[water[:, :1] - away[:0:-1], water, floor + away[1:]]
    media = np.repeat([0, sea or 0, rock], [len(away) - 1, water.shape[1] - 1, len(away) - 1])
    # The sites are on the bottom of the water's last layer of elements, or on the top of the rock's first.
    places = np.array([np.interp(sites, y, np.arange(len(y))), np.full(len(sites), 1.0 if sea else 0.0)])
    layer = len(away) - 1 + (water.shape[1] - 2 if sea else 0)

    def bent(across, down):
        """Curves the sides of the elements to the ground."""
        straight = np.interp(across, y, floor[:, 0])
        return across, down + (ground(across) - straight) * (np.clip(down / straight, 0, 1) if sea else 1)

    ex, dy, dz = _solve(y, z, bent, np.ones_like(media), media, periods, places, layer)
    top = len(away) - 1
    bx, _, curl = _solve(
        y, z[:, top:], bent, 1 / media[top:], np.ones(len(media) - top), periods, places, layer - top
    )
    induction = 2j * np.pi / np.array(periods)[:, None]
    return -induction * ex / dz, curl / (MU_0 * media[layer]) / bx, -dy / dz


def _solve(y, z, bent, stiffness, mass, periods, places, layer):
    """u and its gradient in one layer of elements, for −∇·(stiffness ∇u) + iωμ₀ mass u = 0 and u = 1 on top."""
    corners = np.arange(z.size).reshape(z.shape)
    quads = np.array([corners[:-1, :-1], corners[1:, :-1], corners[1:, 1:], corners[:-1, 1:]]).reshape(4, -1)
    mesh = skfem.MeshQuad2.from_mesh(skfem.MeshQuad(np.array([np.repeat(y, z.shape[1]), z.ravel()]), quads))
    mesh = replace(mesh, doflocs=np.array(bent(*mesh.doflocs)))
    basis = skfem.Basis(mesh, skfem.ElementQuad2())
    by_layer = basis.with_element(skfem.ElementQuad0())
    a, c = (by_layer.interpolate(np.tile(each, len(y) - 1)) for each in (stiffness, mass))
    bending = skfem.BilinearForm(lambda u, v, w: w.a * (u.grad * v.grad).sum(axis=0)).assemble(basis, a=a)
    weight = skfem.BilinearForm(lambda u, v, w: w.c * u * v).assemble(basis, c=c)
    held = basis.get_dofs(np.flatnonzero(np.isin(mesh.facets, corners[:, 0]).all(axis=0))).all()
    free = basis.complement_dofs(held)

    column, across = np.divmod(places[0], 1)
    cells, local = column.astype(int) * len(mass) + layer, np.array([across, places[1]])
    shapes = [basis.elem.gbasis(basis.mapping, local[:, :, None], k, tind=cells)[0] for k in range(9)]
    reading = np.array([[np.asarray(shape)[:, 0], *shape.grad[:, :, 0]] for shape in shapes])
    found = []
    for period in periods:
        matrix = scipy.sparse.csr_array(bending + 2j * np.pi / period * MU_0 * weight)[free]
        u = np.ones(basis.N, complex)
        factors = scipy.sparse.linalg.splu(matrix[:, free].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        u[free] = factors.solve(-matrix[:, held].sum(axis=1))
        found.append(np.einsum("kqs,ks->qs", reading, u[basis.element_dofs[:, cells]]))
    return np.swapaxes(found, 0, 1)
