"""The data types of global induction."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from modem_core.contracts import Array, Curve, DataFunctional, Measurements
from modem_global_sph.grid import RADIUS


class SiteFields(NamedTuple):
    """The total magnetic field at some sites, in T. North and east are geomagnetic."""

    north: Any
    east: Any
    down: Any
    colatitude: Array
    """Geomagnetic, in radians."""
    declination: Array
    """The angle from the north of the sites' own coordinates eastwards to geomagnetic north."""


class _Length(DataFunctional):
    methods = ("global_sph",)
    unit = "[m]"

    def curves(self, data: Measurements) -> Sequence[Curve]:
        in_km = data._replace(values=data.values / 1000, errors=data.errors / 1000)
        return Curve.parts(self.name.replace("_", " "), "km", in_km)


class CResponse(_Length):
    """C = −(a/2) tan θ B_r / B_θ, in m: the depth to which a zonal dipole source penetrates."""

    name = "C_Response"
    components = ("C",)

    def evaluate(self, fields: SiteFields) -> Sequence[Any]:
        return [-RADIUS / 2 * np.tan(fields.colatitude) * fields.down / fields.north]


class DResponse(_Length):
    """D = (a/2) sin θ B_φ / B_θ, in m: zero for a zonal source over a layered Earth."""

    name = "D_Response"
    components = ("D",)

    def evaluate(self, fields: SiteFields) -> Sequence[Any]:
        return [-RADIUS / 2 * np.sin(fields.colatitude) * fields.east / fields.north]


class GlobalField(DataFunctional):
    """The magnetic field on the sphere: north, east and down in the coordinates of the sites."""

    name = "Global_Field"
    methods = ("global_sph",)
    components = ("X", "Y", "Z")
    unit = "[T]"

    def evaluate(self, fields: SiteFields) -> Sequence[Any]:
        cos, sin = np.cos(fields.declination), np.sin(fields.declination)
        return [cos * fields.north - sin * fields.east, sin * fields.north + cos * fields.east, fields.down]
