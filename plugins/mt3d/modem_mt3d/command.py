"""`modem-mt3d`: the command line of ModEM's Mod3DMT."""

from collections.abc import Sequence

import numpy as np

from modem_core.classic import commands
from modem_core.grids import TensorGrid
from modem_mt3d.padding import modem_air

_DATA_TYPES = (
    "Full_Impedance",
    "Off_Diagonal_Impedance",
    "Full_Vertical_Components",
    "Full_Interstation_TF",
    "Off_Diagonal_Rho_Phase",
    "Phase_Tensor",
)


def main(arguments: Sequence[str] | None = None) -> None:
    program = commands.Program(
        "modem-mt3d",
        "mt3d",
        3,
        _DATA_TYPES,
        _air_options,
        nested_option="nested",
        source_classes=("MT", "CSEM"),
    )
    commands.main(program, arguments)


def _air_options(grid: TensorGrid, air: commands.Air) -> dict[str, list[float]]:
    if air.method == "fixed height":
        layers = modem_air(grid, air.layers, air.height)
    elif air.method == "mirror":
        upwards = np.arange(air.layers)
        layers = (air.growth**upwards * grid.dz.take(upwards, mode="clip"))[::-1]
        layers[0] = max(layers[0], air.height)
    else:
        layers = np.array(air.thicknesses)
    return {"air_layers": layers.tolist()}
