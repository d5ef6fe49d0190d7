"""Built-in model mappings."""

from modem_core.contracts import ModelMapping
from modem_core.hookspecs import hookimpl
from modem_core.mappings.anisotropy import Permittivity, TriaxialAnisotropy, VerticalAnisotropy
from modem_core.mappings.blocks import by_property
from modem_core.mappings.coarse import Coarse
from modem_core.mappings.focusing import Focusing
from modem_core.mappings.interfaces import Interfaces
from modem_core.mappings.region import Region
from modem_core.mappings.scales import Bounds, LinearScale, LogScale

__all__ = ["by_property"]

CONTRACT = 2


@hookimpl
def modem_mappings() -> list[type[ModelMapping]]:
    return [
        Region,
        VerticalAnisotropy,
        TriaxialAnisotropy,
        Permittivity,
        LogScale,
        LinearScale,
        Bounds,
        Interfaces,
        Coarse,
        Focusing,
    ]
