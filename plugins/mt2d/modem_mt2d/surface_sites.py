"""The fields at the sites where a surface cuts the cells. `modem_core.numerics.surface_fields` has the idea."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Array, Model
from modem_core.numerics import MU_0
from modem_core.numerics.staggered import Columns, Footing, SurfaceFields
from modem_mt2d.equations import Lattice

Values = dict[str, Any]


class SurfaceTe:
    """The lattice of TE is the x edges of a 3-D mesh that is one cell of 1 m long, and is read as they are."""

    def __init__(self, lattice: Lattice, points: Array) -> None:
        fields = SurfaceFields(lattice.section.mesh, points)
        rows = {"ex": fields.electric(0), "curl y": fields.curl(1), "curl z": fields.curl(2)}
        self.rows = {f"TE {name}": each[:, : lattice.nodes.size] for name, each in rows.items()}
        self.properties: dict[str, Array] = {}

    def fields(self, omega: float, sites: Array, values: Values) -> Values:
        by, bz = (values[f"TE curl {axis}"] * (1j / omega) for axis in "yz")
        return {"ex": values["TE ex"], "by": by, "bz": bz}


class SurfaceTm:
    """Bx from the nodes on the resistor's side, and Ey from the current across the links between nodes.

    That current is continuous from cell to cell, so it is divided by the conductivity of the site's own column.
    """

    def __init__(self, lattice: Lattice, model: Model, points: Array) -> None:
        section, mesh = lattice.section, lattice.section.mesh
        assert mesh.surface
        footing = Footing(mesh, points)
        columns = Columns(footing, (True, False))
        # There is one cell along x, so the first two columns are all.
        walls, sea, count = columns.j[:, :2], columns.marine[..., None], len(points)
        near = footing.near[:, None, None]

        def rows(levels: Array, weights: Array) -> Any:
            nodes = walls[..., None] * len(section.z) + levels[:, :2]
            entries = weights[:, :2].ravel(), (np.indices(nodes.shape)[0].ravel(), nodes.ravel())
            return scipy.sparse.csr_array(entries, (count, lattice.nodes.size))

        ground = columns.ground[..., None]
        resistor = np.where(sea, section.z >= ground, section.z <= ground)
        levels, weights = columns.fit(section.z, 1.0 * (resistor | ~near), 1)
        self.rows = {"TM bx": rows(levels, weights)}
        # The fall of Bx along the sea floor is the current that crosses it, which turns E away from the slope.
        crossing = footing.marine & (columns.weights[:, :2] > 1e-6).all(axis=1)
        shares = np.where(crossing[:, None], columns.weights * [-1, 1, 1, 1], np.inf)
        water = mesh.surface.cover(section.z)[mesh.cells(points)[2]]
        scale = -1 / (MU_0 * water * section.dy[np.minimum(walls[:, 0], len(section.dy) - 1)])
        self.rows["TM ez"] = rows(levels, weights * (scale[:, None] / np.where(shares, shares, 1))[..., None])
        self._slope = footing.slope(1)

        rock = np.clip((section.z[1:] - ground) / section.dz, 0, 1)
        trust = columns.electric_trust(rock, section.z)
        levels, weights, self._lever = columns.fit_electric(1, mesh.centres[2], section.dz, trust)

        own = mesh.cells(points)[1]
        first = model.part(model.conductivity_along(1)).start
        self.properties: dict[str, Array] = {}
        self._links: list[tuple[Array, Array]] = []
        """For each link: the share of rock, and what the rest adds to its conductivity."""
        for link, (side, sample) in enumerate(np.ndindex(2, levels.shape[-1])):
            layer, weight = levels[:, side, sample], weights[:, side, sample]
            ends = np.broadcast_to((layer[:, None] + [0, 1])[:, None], (count, 2, 2))
            step = np.outer(weight / (MU_0 * section.dz[layer]), [-1, 1])
            self.rows[f"TM current {link}"] = rows(ends, step[:, None] * np.eye(2)[side, :, None])
            share = rock[np.arange(count), side, layer]
            self.properties[f"TM rock {link}"] = first + section.cells[own, layer]
            self._links.append((share, (1 - share) * section.cover[layer]))

    def fields(self, omega: float, sites: Array, values: Values) -> Values:
        bx = values["TM bx"]
        ey = bx * (1j * omega * self._lever[sites])
        for link, (share, rest) in enumerate(self._links):
            ey = ey + values[f"TM current {link}"] / (values[f"TM rock {link}"] * share[sites] + rest[sites])
        return {"bx": bx, "ey": ey, "ez": ey * self._slope[sites] + values["TM ez"]}
