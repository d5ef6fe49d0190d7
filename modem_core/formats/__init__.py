"""Built-in file formats."""

from modem_core.contracts import ModelFormat
from modem_core.hookspecs import hookimpl


CONTRACT = 1


@hookimpl
def modem_model_formats() -> list[type[ModelFormat]]:
    return []
