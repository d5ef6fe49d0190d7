"""Built-in search algorithms."""

from modem_core.contracts import Search
from modem_core.hookspecs import hookimpl
from modem_core.searches.gauss_newton import Dcg, GaussNewton
from modem_core.searches.hybrid import Hybrid
from modem_core.searches.lbfgs import Lbfgs
from modem_core.searches.nlcg import Nlcg
from modem_core.searches.occam import Occam
from modem_core.searches.truncated_newton import TruncatedNewton

CONTRACT = 2


@hookimpl
def modem_searches() -> list[type[Search]]:
    return [Lbfgs, Nlcg, GaussNewton, Dcg, Occam, Hybrid, TruncatedNewton]
