"""Workers on this machine, as processes and pipes of `multiprocessing`.

They are forked where that is safe, and then start at once, with the leader's systems already built.
Elsewhere they are fresh interpreters that never import the user's script, so it needs no `__main__` guard.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from multiprocessing.util import Finalize
from types import ModuleType
from typing import Any, NoReturn

from modem_core.contracts import Worker
from modem_core.errors import ModemError
from modem_core.interrupts import STOP_SIGNALS, Stopped, deferred, handling
from modem_core.schedulers.protocol import Start, by_value, pack, pieces, unpack
from modem_core.schedulers.remote import Proxy, Server
from modem_core.schedulers.team import ParallelTeam, Plan

# Unless their number was asked for, workers start only for a problem with this many unknowns in all, or once
# sweeps that are longer than their messages have taken some multiple of the time that a start takes.
_LARGE = 100_000
_SHORTEST_SWEEP = 0.02
_PATIENCE = {"fork": 0.3, "spawn": 3.0}

_PIECE = 2**17
"""Bytes of an array in one call. A pipe holds two copies of what it is receiving."""


class LocalTeam(ParallelTeam):
    def __init__(self, plan: Plan, make_worker: Callable[[], Worker], method: str, *, eager: bool) -> None:
        self._make_worker, self._method, self._eager = make_worker, method, eager
        super().__init__(plan, make_worker)

    def _start_workers(self, unknowns: float, seconds: list[float]) -> list[Proxy]:
        slow = sum(seconds[1:]) > _PATIENCE[self._method] and seconds[-1] > _SHORTEST_SWEEP
        if not (self._eager or unknowns >= _LARGE or slow):
            return []
        start = Start(0, None if self._method == "fork" else by_value(self._make_worker), self.plan.threads)
        self._others = [self._start_process(f"worker {number}") for number in range(1, self.size)]
        for proxy in self._others:
            proxy.send(start)
        return self._others

    def _start_process(self, name: str) -> Proxy:
        context: Any = multiprocessing.get_context(self._method)
        try:
            with deferred():
                ours, theirs = context.Pipe()
                inherited = self._worker if self._method == "fork" else None
                process = context.Process(target=_serve, args=(theirs, name, inherited), name=name)
                with theirs:
                    _start(process, self._method)
                # For a team that is left open it runs too, at the latest before Python waits for it at exit.
                self._cleanup.callback(Finalize(self, _end, (process, ours), exitpriority=0))
        except OSError as error:
            advice = "ask for fewer `workers` in [parallel]"
            raise ModemError(f"{name} cannot be started: {error.strerror}; {advice}") from error
        return Proxy(_Pipe(ours, lambda: _explain_death(process)), name)


def _start(process: Any, method: str) -> None:
    leader = multiprocessing.current_process()
    with ExitStack() as stack, warnings.catch_warnings():
        # Forking warns of other threads' locks, such as the progress bar's, which no worker takes.
        warnings.simplefilter("ignore", DeprecationWarning)
        # A worker of the user's own `Pool` may not have children, lest they outlive it. Ours do not.
        stack.callback(setattr, leader, "daemon", leader.daemon)
        leader.daemon = False
        if method == "spawn":
            stack.callback(sys.modules.update, __main__=sys.modules["__main__"])
            sys.modules["__main__"] = ModuleType("__main__")
            # This is inherited, so that Ctrl-C gives no traceback from a worker that is still importing.
            stack.enter_context(handling([signal.SIGINT], signal.SIG_IGN))
        process.start()


def _end(process: Any, connection: Any) -> None:
    process.kill()  # Workers hold nothing that should outlive them, so there is no need to wait for a solve.
    process.join()
    connection.close()


def _explain_death(process: Any) -> NoReturn:
    process.join(10)
    status = 1 if process.exitcode is None else process.exitcode
    if -status in STOP_SIGNALS:
        raise Stopped(-status)
    if status == -9:
        raise ModemError(
            f"{process.name} was killed (SIGKILL), most likely because memory ran out; "
            "in [parallel], ask for fewer `workers` or a lower `field_memory`"
        )
    cause = f"signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"exit status {status}"
    raise ModemError(f"{process.name} ended unexpectedly, with {cause}")


def _serve(connection: Any, name: str, inherited: Worker | None) -> None:
    def end_with_leader() -> NoReturn:
        multiprocessing.parent_process().join()  # type: ignore[union-attr]
        os._exit(1)

    threading.Thread(target=end_with_leader, daemon=True).start()
    Server(_Pipe(connection, lambda: os._exit(1)), name, inherited).serve()


class _Pipe:
    """A `Connection`. The pipe's own `send` and `recv` would make copies of every array."""

    def __init__(self, connection: Any, on_lost: Callable[[], NoReturn]) -> None:
        self._connection, self._on_lost = connection, on_lost

    def send(self, message: Any) -> None:
        parts = pack(message)
        self._call("send", [len(part) for part in parts])
        for piece in pieces(parts, _PIECE):
            self._call("send_bytes", piece)

    def poll(self, seconds: float) -> bool:
        return self._call("poll", seconds)

    def recv(self) -> Any:
        return unpack(self._call("recv"), _PIECE, lambda piece: self._call("recv_bytes_into", piece))

    def _call(self, method: str, *arguments: Any) -> Any:
        try:
            return getattr(self._connection, method)(*arguments)
        except (EOFError, OSError):
            self._on_lost()
