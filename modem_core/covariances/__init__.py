"""Built-in covariances."""

from modem_core.contracts import Covariance
from modem_core.covariances.recursive import Recursive
from modem_core.hookspecs import hookimpl

CONTRACT = 1


@hookimpl
def modem_covariances() -> list[type[Covariance]]:
    return [Recursive]
