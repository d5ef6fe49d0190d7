"""Built-in model mappings."""

from modem_core.contracts import ModelMapping
from modem_core.hookspecs import hookimpl
from modem_core.mappings.scales import LinearScale, LogScale

CONTRACT = 1


@hookimpl
def modem_mappings() -> list[type[ModelMapping]]:
    return [LogScale, LinearScale]
