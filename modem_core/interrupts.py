"""Stopping cleanly on Ctrl-C, and on the SIGTERM with which a batch system ends a job."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

__all__ = ["STOP_SIGNALS", "Stopped", "check", "deferred", "handling", "stopping"]

STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)
)

# A launcher and the terminal may both pass on one Ctrl-C; the second must not cut the tidying short.
_ECHO_SECONDS = 2.0

_received: list[tuple[int, float]] = []


class Stopped(SystemExit):
    """A signal has asked the program to end. The exit status is the shell's: 128 plus its number."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number, self.code = number, 128 + number
        self.detail = ""

    def __str__(self) -> str:
        cause = "Ctrl-C" if self.number == signal.SIGINT else signal.Signals(self.number).name
        return f"stopped by {cause}{self.detail}"


@contextmanager
def handling(numbers: Iterable[int], handler: Callable[[int, Any], None] | signal.Handlers) -> Iterator[None]:
    """Use a handler within a block. Only the main thread gets signals, so in others this does nothing.

    A signal that is being ignored, as SIGHUP is under nohup, stays ignored.
    """
    main = threading.current_thread() is threading.main_thread()
    heeded = [number for number in numbers if main and signal.getsignal(number) != signal.SIG_IGN]
    before = {number: signal.signal(number, handler) for number in heeded}
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, signal.SIG_DFL if earlier is None else earlier)


@contextmanager
def stopping(*, ctrl_c: bool = False) -> Iterator[None]:
    """Raise `Stopped` for signals that would kill the process; with `ctrl_c`, for KeyboardInterrupt too."""

    def stop(number: int, frame: Any) -> None:
        if not _received or time.monotonic() - _received[-1][1] > _ECHO_SECONDS:
            _received.append((number, time.monotonic()))
            raise Stopped(number)

    usual = (signal.SIG_DFL, signal.default_int_handler) if ctrl_c else (signal.SIG_DFL,)
    numbers = [number for number in STOP_SIGNALS if signal.getsignal(number) in usual]
    try:
        with handling(numbers, stop):
            yield
    finally:
        if numbers:
            _received.clear()


def check() -> None:
    """Raise `Stopped` again if it was lost, as exceptions are in destructors and in callbacks from C."""
    if _received:
        raise Stopped(_received[0][0])


@contextmanager
def deferred() -> Iterator[None]:
    """Let a block finish before any signal to stop takes effect."""
    waiting: list[int] = []
    try:
        with handling(STOP_SIGNALS, lambda number, frame: waiting.append(number)):
            yield
    finally:
        if waiting:
            signal.raise_signal(waiting[0])
