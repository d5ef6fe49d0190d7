"""Antennas as sources: the right-hand side −iωμ₀ J, as the transpose of their rows as receivers.

The weights of taps depend on the model, and so does this part of the source. It is a coupling with V = 0 and
a constant flux, so the core differentiates it like any other. A source beside the sea floor then feels the
contrast there just as a receiver would, and swapping the two leaves the data as they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Array, Coupling
from modem_core.maps import Chain, Linear, Map, Pointwise, Select, Stack
from modem_core.numerics import MU_0
from modem_csem.antennas import Antenna
from modem_csem.earth import Earth
from modem_csem.stencils import Stencils, Tap


class Currents:
    """The sources of one frequency on the edges of a mesh."""

    def __init__(self, earth: Earth, antennas: Sequence[Antenna], omega: float) -> None:
        self._earth, self._antennas, self._omega = earth, antennas, omega
        self._taps = Stencils(earth, antennas, omega).taps
        # Coefficients are real, so a complex weight is two of them.
        self._parts: list[tuple[Any, complex]] = [(np.real, 1)]
        if "permittivity" in earth.model.properties:
            self._parts.append((np.imag, 1j))

    def fixed(self, sources: slice) -> Array:
        """The part that no model changes, one row per source."""
        rows = Stencils(self._earth, self._antennas[sources], self._omega).fixed()
        return -1j * self._omega * MU_0 * self._earth.inner(rows).toarray()

    def couplings(self, background: Currents | None) -> list[Coupling]:
        """The part from taps; for a secondary field, less what it is in the `background`."""
        if not self._taps:
            return []
        left = self._left
        right = scipy.sparse.csr_array(left.shape[::-1])
        return [Coupling(self._weights, left, right, self._flux, background.weights() if background else 0.0)]

    def in_own_earth(self) -> Array:
        """The whole right-hand side, for the model that this was made with."""
        everyone = slice(None)
        tapped = (self._left @ (self.weights() * self._flux(everyone)).T).T if self._taps else 0
        return self.fixed(everyone) - tapped

    def weights(self) -> Array:
        return self._weights.linearise(self._earth.model.vector).value

    def _flux(self, sources: slice) -> Array:
        """Each source has its own taps, and no others."""
        everyone = np.arange(len(self._antennas))
        return np.tile(everyone[sources, None] == everyone, len(self._taps) * len(self._parts)).astype(
            complex
        )

    @cached_property
    def _left(self) -> Any:
        earth, blocks = self._earth, []
        for tap in self._taps:
            # Current into the air would have no way back.
            rows = earth.inner(earth.mesh.electric(tap.axis, tap.points), wet=True)
            rows.data = rows.data * np.repeat(tap.scale, np.diff(rows.indptr))
            rows.eliminate_zeros()
            blocks += [1j * self._omega * MU_0 * unit * rows for _, unit in self._parts]
        return scipy.sparse.vstack(blocks, format="csr").T

    @cached_property
    def _weights(self) -> Map:
        """From the model's vector to the weight of every tap of every antenna."""
        matrices: list[Any] = []
        formulas, count = [], len(self._antennas)
        for tap in self._taps:
            properties = tap.straddle.properties
            own = Select(slice(count * len(matrices), count * (len(matrices) + len(properties))))
            matrices += properties.values()
            for part, _ in self._parts:
                formulas.append(Chain(own, Pointwise(partial(_weight, tap, part), len(properties))))
        return Chain(Linear(scipy.sparse.vstack(matrices, format="csr")), Stack(*formulas))


def _weight(tap: Tap, part: Any, *values: Any) -> Any:
    local = dict(zip(tap.straddle.properties, values, strict=True))
    return part(tap.weight(local, np.arange(len(tap.points))))
