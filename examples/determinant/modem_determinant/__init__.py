"""Adds a data type to mt3d. Once this is installed, data files may have `Determinant_Impedance` blocks."""

from typing import Any

import numpy as np

from modem_core.contracts import DataFunctional
from modem_core.hookspecs import hookimpl
from modem_mt import ImpedanceData
from modem_mt3d import Fields

CONTRACT = 2


class Determinant(ImpedanceData):
    """The square root of the impedance tensor's determinant, which no rotation changes."""

    name = "Determinant_Impedance"
    methods = ("mt3d",)
    components = ("ZDET",)

    def evaluate(self, fields: Fields) -> list[Any]:
        xx, xy, yx, yy = fields.impedance
        # The determinant's phase is near 90°. Turning it to 0° keeps it far from the root's branch cut.
        return [np.sqrt(1j) * np.sqrt((xx * yy - xy * yx) / 1j)]


@hookimpl
def modem_functionals() -> list[type[DataFunctional]]:
    return [Determinant]
