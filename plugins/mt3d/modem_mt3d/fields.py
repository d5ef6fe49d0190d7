"""What mt3d hands to its data types."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

Pair = tuple[Any, Any]
"""One array over sites for each of the two source polarisations."""


@dataclass(frozen=True)
class Fields:
    """E (V/m) and B (T) along each site's own sensors, at one period, for exp(+iωt)."""

    omega: float
    ex: Pair
    ey: Pair
    bx: Pair
    by: Pair
    bz: Pair
    reference_bx: Pair
    """At the base station; at the site itself if it has none. Likewise `reference_by`."""
    reference_by: Pair

    def transfer(self, output: Pair, *, remote: bool = False) -> tuple[Any, Any]:
        """Return (a, b) with output = a Bx + b By for both polarisations; with `remote`, B of the base station."""
        (x0, x1), (y0, y1) = self._remote_inverse if remote else self._local_inverse
        return output[0] * x0 + output[1] * x1, output[0] * y0 + output[1] * y1

    @cached_property
    def impedance(self) -> tuple[Any, Any, Any, Any]:
        """Zxx, Zxy, Zyx and Zyy, in (V/m)/T."""
        return *self.transfer(self.ex), *self.transfer(self.ey)

    @cached_property
    def _local_inverse(self) -> tuple[Pair, Pair]:
        return _inverse(self.bx, self.by)

    @cached_property
    def _remote_inverse(self) -> tuple[Pair, Pair]:
        return _inverse(self.reference_bx, self.reference_by)


def _inverse(bx: Pair, by: Pair) -> tuple[Pair, Pair]:
    """The mixes of the polarisations that give a unit Bx and a unit By."""
    scale = 1 / (bx[0] * by[1] - bx[1] * by[0])
    return (by[1] * scale, -by[0] * scale), (-bx[1] * scale, bx[0] * scale)
