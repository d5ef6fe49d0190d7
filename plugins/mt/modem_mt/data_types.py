"""Bases for MT data types, which state how impedances and tippers are drawn."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from modem_core.contracts import Array, Curve, DataAxis, DataFunctional, Datum, Measurements
from modem_core.numerics import MU_0

APPARENT = "Apparent resistivity"
_PERIOD = DataAxis("period", "s")


class _Phased(DataFunctional):
    axis = _PERIOD
    third_quadrant: ClassVar[tuple[str, ...]] = ()
    """Components whose phase is about −135° over a half-space. Figures add 180° to it."""

    def _phase(self, component: str, radians: np.ndarray, errors: np.ndarray) -> Curve:
        if component in self.third_quadrant:
            return Curve.phase(f"{component} + 180°", radians + np.pi, errors)
        return Curve.phase(component, radians, errors)


class ImpedanceData(_Phased):
    """Complex impedances E/B, which are drawn as apparent resistivity and phase."""

    unit = "[V/m]/[T]"
    diagonal: ClassVar[tuple[str, ...]] = ()
    """Components that vanish over a layered Earth. They get panels of their own."""

    def curves(self, data: Measurements) -> Sequence[Curve]:
        size, scale = np.abs(data.values), MU_0 / np.array([each.omega for each in data.transmitters])
        resistivity = Curve(
            APPARENT, "Ωm", data.component, scale * size**2, 2 * scale * size * data.errors, logarithmic=True
        )
        phase = self._phase(data.component, np.angle(data.values), data.errors / size)
        if data.component not in self.diagonal:
            return [resistivity, phase]
        return [
            resistivity._replace(quantity="Resistivity, diagonal", minor=True),
            phase._replace(quantity="Phase, diagonal", minor=True),
        ]

    def sizes(self, values: Mapping[str, Array]) -> Mapping[str, Array]:
        """A diagonal element takes the off-diagonal |Z| of its row, as they share the noise of one dipole."""
        sizes = {name: np.abs(each) for name, each in values.items()}
        for name, beside in zip(
            self.diagonal, [each for each in sizes if each not in self.diagonal], strict=False
        ):
            sizes[name] = np.where(np.isnan(sizes[beside]), sizes[name], sizes[beside])
        return sizes

    def columns(self, datum: Datum) -> Mapping[str, float]:
        return {
            "apparent_resistivity": MU_0 * abs(datum.value) ** 2 / datum.transmitter.omega,
            "phase_degrees": float(np.angle(datum.value, deg=True)),
        }


class ResistivityPhaseData(_Phased):
    """Phases, which are its `angles`, and apparent resistivities in Ωm or as their `logarithms`."""

    is_complex = False

    def curves(self, data: Measurements) -> Sequence[Curve]:
        if data.component in self.angles:
            return [self._phase(data.component, data.values, data.errors)]
        if data.component in self.logarithms:
            return [Curve.of_logarithms(APPARENT, "Ωm", data)]
        return [Curve(APPARENT, "Ωm", data.component, data.values, data.errors, logarithmic=True)]

    def sizes(self, values: Mapping[str, Array]) -> Mapping[str, Array]:
        """A floor is a share of |Z| here too, and so twice that share of the resistivity."""
        return {
            name: each * (1 if name in self.angles else 2) for name, each in super().sizes(values).items()
        }


class TipperData(DataFunctional):
    """Complex ratios of vertical to horizontal B."""

    axis = _PERIOD

    def curves(self, data: Measurements) -> Sequence[Curve]:
        return [each._replace(least_span=0.2) for each in Curve.parts("Tipper", "", data)]

    def sizes(self, values: Mapping[str, Array]) -> Mapping[str, Array]:
        """A floor is a share of the horizontal field, since a tipper may well be zero: 3 % is 0.03."""
        return {name: np.ones(len(each)) for name, each in values.items()}
