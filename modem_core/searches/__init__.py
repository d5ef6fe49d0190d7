"""Built-in search algorithms."""

from modem_core.contracts import Search
from modem_core.hookspecs import hookimpl


CONTRACT = 1


@hookimpl
def modem_searches() -> list[type[Search]]:
    return []
