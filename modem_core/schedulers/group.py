"""The MPI ranks that share each solve.

Before every exchange the ranks pass a barrier that carries an error flag. A rank that has failed goes straight
to the next barrier, so the others learn of it with no message under way, and the group can go on.
"""

from __future__ import annotations

import math
import signal
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from modem_core.contracts import Array
from modem_core.interrupts import STOP_SIGNALS, handling
from modem_core.schedulers.protocol import portable

Result = TypeVar("Result")

_PIECE = 2**21
"""Numbers in one collective call. MPI's work space is as large."""
_SPIN_SECONDS = 2e-3
"""How long a rank with a core to itself waits before it begins to sleep."""
_NAP_SECONDS = 5e-4
_SIGNALS = (*STOP_SIGNALS, signal.SIGALRM) if hasattr(signal, "SIGALRM") else STOP_SIGNALS


def wait(condition: Callable[[], bool], seconds: float, nap: float) -> bool:
    """Sleep until a condition holds, but no longer than `seconds`, looking at least after every `nap`."""
    started = time.monotonic()
    while not condition():
        waited = time.monotonic() - started
        if waited >= seconds:
            return False
        time.sleep(min(waited / 4, nap))
    return True


class _Abandoned(BaseException):
    """Another rank has failed."""


class RankGroup:
    """A `Group`. `crowded` says that ranks outnumber cores, so that none may spin while it waits."""

    def __init__(self, mpi: Any, communicator: Any, name: str, *, crowded: bool) -> None:
        self._mpi, self._communicator, self._name, self._crowded = mpi, communicator, name, crowded
        self.rank: int = communicator.rank
        self.size: int = communicator.size
        self._handlers: dict[int, Any] = {}
        self._postponed: list[int] = []

    def together(self, action: Callable[[], Result]) -> Result:
        """Run an action on every rank. If it raises on one of them, it raises on all."""
        # A signal's handler may raise, so it waits for the next barrier.
        handlers = {number: signal.getsignal(number) for number in _SIGNALS}
        self._handlers = {number: handler for number, handler in handlers.items() if callable(handler)}
        try:
            with handling(self._handlers, lambda number, frame: self._postponed.append(number)):
                return self._attempt(action)
        finally:
            self._take_signals()

    def gather(self, values: Any) -> Array:
        own = np.array(values)
        everyones = np.empty((self.size, *own.shape), own.dtype)
        self._barrier()
        self._complete([self._communicator.Iallgather(own.reshape(-1), everyones)])
        return everyones

    def add(self, array: Array) -> None:
        if not array.flags.c_contiguous:
            raise ValueError("only contiguous arrays can be sent")
        self._barrier()
        for start in range(0, array.size, _PIECE):
            piece = array.reshape(-1)[start : start + _PIECE]
            self._complete([self._communicator.Iallreduce(self._mpi.IN_PLACE, piece)])

    def exchange(self, sends: Mapping[int, Array], receives: Mapping[int, Array]) -> None:
        self._barrier()
        requests = [self._communicator.Irecv(array, rank) for rank, array in receives.items()]
        self._complete(requests + [self._communicator.Isend(array, rank) for rank, array in sends.items()])

    def broadcast(self, message: Any) -> Any:
        """Return the first rank's message."""
        self._barrier()
        received = self._communicator.bcast(message)
        return received if self.rank else message

    def _attempt(self, action: Callable[[], Result]) -> Result:
        own: BaseException | None = None
        try:
            result = action()
            self._barrier()
            return result
        except _Abandoned:
            pass
        except BaseException as error:
            own = error
            self._any_failed(True)
        failures = self._communicator.allgather(own and portable(own, self._name))
        raise own or next(failure for failure in failures if failure)

    def _barrier(self) -> None:
        self._take_signals()
        if self._any_failed(False):
            raise _Abandoned

    def _any_failed(self, failed: bool) -> bool:
        flag = np.array([failed], np.int32)
        request = self._communicator.Iallreduce(self._mpi.IN_PLACE, flag)
        patience = time.monotonic() + (0 if self._crowded else _SPIN_SECONDS)
        while time.monotonic() < patience and not request.Test():
            pass
        wait(request.Test, math.inf, _NAP_SECONDS)
        return bool(flag[0])

    def _complete(self, requests: Sequence[Any]) -> None:
        """After a barrier all ranks are there, so MPI's own wait, which spins, is short."""
        if self._crowded:
            wait(lambda: self._mpi.Request.Testall(requests), math.inf, _NAP_SECONDS)
        else:
            self._mpi.Request.Waitall(requests)

    def _take_signals(self) -> None:
        while self._postponed:
            number = self._postponed.pop(0)
            self._handlers[number](number, None)
