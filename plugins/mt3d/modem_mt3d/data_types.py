"""The magnetotelluric transfer functions, under ModEM's names."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from modem_core.classic.formats import Listing
from modem_core.contracts import DataFunctional
from modem_core.numerics import MU_0
from modem_mt import ImpedanceData, ResistivityPhaseData, TipperData
from modem_mt3d.fields import Fields


class TransferFunction(DataFunctional):
    methods = ("mt3d",)


class MagneticTransferFunction(TransferFunction):
    airborne: ClassVar[bool] = True
    """It needs no electrodes, so its sites may be above the grid."""


class Impedance(TransferFunction, ImpedanceData):
    """The impedance tensor: E = Z B."""

    name = "Full_Impedance"
    listing: ClassVar = Listing("Z")
    components = ("ZXX", "ZXY", "ZYX", "ZYY")
    third_quadrant = ("ZYX",)
    diagonal = ("ZXX", "ZYY")

    def evaluate(self, fields: Fields) -> Sequence[Any]:
        return fields.impedance


class OffDiagonalImpedance(TransferFunction, ImpedanceData):
    """The two main entries of the impedance tensor."""

    name = "Off_Diagonal_Impedance"
    listing: ClassVar = Listing("ZOFFDIAG")
    components = ("ZXY", "ZYX")
    third_quadrant = ("ZYX",)

    def evaluate(self, fields: Fields) -> Sequence[Any]:
        return fields.impedance[1:3]


class Tipper(MagneticTransferFunction, TipperData):
    """The tipper: Bz = Tx Bx + Ty By."""

    name = "Full_Vertical_Components"
    listing: ClassVar = Listing("T")
    components = ("TX", "TY")

    def evaluate(self, fields: Fields) -> Sequence[Any]:
        return fields.transfer(fields.bz)


class RemoteTipper(MagneticTransferFunction, TipperData):
    """The tipper with Bx and By from a base station, as in ZTEM."""

    name = "Remote_Vertical_Components"
    components = ("TX", "TY")
    needs_reference = True

    def evaluate(self, fields: Fields) -> Sequence[Any]:
        return fields.transfer(fields.bz, remote=True)


class Interstation(MagneticTransferFunction):
    """Horizontal B against that of a base station: B = (I + M) B_base."""

    name = "Full_Interstation_TF"
    listing: ClassVar = Listing("M")
    components = ("MXX", "MXY", "MYX", "MYY")
    needs_reference = True

    def evaluate(self, fields: Fields) -> Sequence[Any]:
        xx, xy = fields.transfer(fields.bx, remote=True)
        yx, yy = fields.transfer(fields.by, remote=True)
        return xx - 1, xy, yx, yy - 1


class ResistivityPhase(TransferFunction, ResistivityPhaseData):
    """Apparent resistivity (fitted as its log10) and phase of Zxy and Zyx."""

    name = "Off_Diagonal_Rho_Phase"
    listing: ClassVar = Listing("RP", shifted_phases=("PHSYX",))
    components = ("RHOXY", "PHSXY", "RHOYX", "PHSYX")
    third_quadrant = ("PHSYX",)
    logarithms = ("RHOXY", "RHOYX")
    angles = ("PHSXY", "PHSYX")

    def evaluate(self, fields: Fields) -> Sequence[Any]:
        return [
            value
            for z in fields.impedance[1:3]
            for value in (np.log10(abs(z) ** 2 * (MU_0 / fields.omega)), np.angle(z))
        ]


class PhaseTensor(TransferFunction):
    """The phase tensor (Re Z)⁻¹ Im Z, which galvanic distortion leaves alone."""

    name = "Phase_Tensor"
    listing: ClassVar = Listing("PT")
    components = ("PTXX", "PTXY", "PTYX", "PTYY")
    is_complex = False

    def evaluate(self, fields: Fields) -> Sequence[Any]:
        a, b, c, d = (z.real for z in fields.impedance)
        xx, xy, yx, yy = (z.imag for z in fields.impedance)
        scale = 1 / (a * d - b * c)
        return [scale * part for part in (d * xx - b * yx, d * xy - b * yy, a * yx - c * xx, a * yy - c * xy)]


DATA_TYPES: list[type[DataFunctional]] = [
    Impedance,
    OffDiagonalImpedance,
    Tipper,
    RemoteTipper,
    Interstation,
    ResistivityPhase,
    PhaseTensor,
]
