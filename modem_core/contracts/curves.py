"""How a data type wants to be drawn: along which axis, and as which curves."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from modem_core.jet import Array


class DataAxis(NamedTuple):
    """What the curves of a data type run along."""

    name: str
    """An attribute of the transmitter, or else of the receiver, such as `period` or `time`.
    `offset` is the distance between the two, from their `x`, `y` and `z`."""
    unit: str = ""
    logarithmic: bool = True

    @property
    def label(self) -> str:
        return with_unit(self.name.replace("_", " ").capitalize(), self.unit)


class Measurements(NamedTuple):
    """The data of one component. The last four have one item per datum."""

    component: str
    values: Array
    """Complex if the data type is."""
    errors: Array
    transmitters: Sequence[Any]
    receivers: Sequence[Any]


class Curve(NamedTuple):
    """A real quantity made from `Measurements`. Curves of one quantity and unit share a pair of axes."""

    quantity: str
    unit: str
    """Values in `°` are taken to repeat every 360."""
    label: str
    """For the legend."""
    values: Array
    errors: Array
    logarithmic: bool = False
    least_span: float = 0.0
    """Of a linear axis, so that mere noise does not fill it."""
    minor: bool = False
    """Whether printed figures leave it out unless asked."""

    @property
    def panel(self) -> str:
        return with_unit(self.quantity, self.unit)

    @classmethod
    def phase(cls, label: str, radians: Array, errors: Array) -> Curve:
        """A phase in degrees, from values and errors in radians."""
        degrees = (np.degrees(radians) + 180) % 360 - 180
        return cls("Phase", "°", label, degrees, np.minimum(np.degrees(errors), 180), least_span=40.0)

    @classmethod
    def of_logarithms(cls, quantity: str, unit: str, data: Measurements) -> Curve:
        """The magnitudes of data that are held as their log10."""
        size = 10.0 ** np.clip(data.values, -300, 300)
        return cls(quantity, unit, data.component, size, size * np.log(10) * data.errors, logarithmic=True)

    @classmethod
    def parts(cls, quantity: str, unit: str, data: Measurements) -> list[Curve]:
        """The real and the imaginary part."""
        return [
            cls(f"{quantity}, {name}", unit, data.component, part, data.errors)
            for name, part in (("real", data.values.real), ("imaginary", data.values.imag))
        ]


def with_unit(quantity: str, unit: str) -> str:
    return f"{quantity} ({unit})" if unit else quantity
