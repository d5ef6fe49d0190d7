"""Built-in search algorithms."""

from modem_core.contracts import Search
from modem_core.hookspecs import hookimpl
from modem_core.searches.lbfgs import Lbfgs
from modem_core.searches.nlcg import Nlcg

CONTRACT = 1


@hookimpl
def modem_searches() -> list[type[Search]]:
    return [Lbfgs, Nlcg]
