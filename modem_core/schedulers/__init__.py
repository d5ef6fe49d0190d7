"""Built-in schedulers."""

from modem_core.contracts import Scheduler
from modem_core.hookspecs import hookimpl
from modem_core.schedulers.automatic import Automatic, Local, Mpi
from modem_core.schedulers.serial import Serial

CONTRACT = 2


@hookimpl
def modem_schedulers() -> list[type[Scheduler]]:
    return [Automatic, Local, Mpi, Serial]
