"""The life of every process but the first: wait for work, do it, and answer."""

from __future__ import annotations

import logging
import pickle
import traceback
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from modem_core.contracts import Reply, Worker
from modem_core.errors import ModemError
from modem_core.interrupts import STOP_SIGNALS, Stopped, handling
from modem_core.resources import limited_threads
from modem_core.schedulers.channel import Alarm, Channel, Dismiss, Done, Halt, Hire, Work, pack, unpack


class Server(logging.Handler):
    """Serves the leading process. It prints nothing: warnings and errors go back with the answers."""

    def __init__(self, channel: Channel, name: str, inherited: Worker | None = None) -> None:
        super().__init__(logging.WARNING)
        self._channel, self._title, self._inherited = channel, name, inherited
        self._workers: dict[int, Worker | BaseException] = {}
        self._limits = ExitStack()
        self._warnings: list[str] = []
        self._signal, self._alarmed, self._working = 0, False, False

    def serve(self) -> None:
        """Return when told to end."""
        logging.root.handlers = [self]
        logging.captureWarnings(True)
        with handling(STOP_SIGNALS, self._on_signal):
            while self._answer_next():
                pass

    def emit(self, record: logging.LogRecord) -> None:
        self._warnings.append(record.getMessage())

    def _on_signal(self, number: int, frame: Any) -> None:
        # The leader decides when to end, so that it can first put the run away.
        self._signal = number
        if self._working:
            self._working = False
            raise Stopped(number)

    def _answer_next(self) -> bool:
        while not self._channel.ready(0.2):
            if self._signal and not self._alarmed:
                self._alarmed = True
                self._send(Alarm(self._signal))
        parts = self._channel.receive()
        try:
            message = unpack(parts)
        except Exception as error:
            self._send(Done(self._portable(error), []))
            return True

        match message:
            case Hire(team, make_worker, threads):
                self._limits.close()
                self._limits.enter_context(limited_threads(threads))
                self._workers[team] = self._attempt(self._inherited_or(make_worker))
                self._warnings.clear()  # The leader has built the same systems, and given the same warnings.
            case Work():
                self._work(message)
            case Dismiss(team):
                self._workers.pop(team, None)
            case Halt(final):
                self._send(message)
                return not final
        return True

    def _inherited_or(self, make_worker: bytes | None) -> Callable[[], Any]:
        return lambda: self._inherited if make_worker is None else pickle.loads(make_worker)()

    def _work(self, work: Work) -> None:
        worker = self._workers[work.team]
        replies: list[Reply] = []

        def run_all(worker: Worker) -> None:
            for task, own in work.own.items():
                if self._channel.ready(0):
                    raise ModemError("the work was called off")
                replies.append(self._watched(lambda: worker.run(work.job, task, work.shared, own)))  # noqa: B023

        failure = worker if isinstance(worker, BaseException) else self._attempt(lambda: run_all(worker))
        self._send(Done(failure, self._warnings))
        self._warnings = []
        # The leader takes the replies one at a time, so it never holds more than one of them.
        while replies and not failure:
            self._send(replies.pop(0))

    def _watched(self, action: Callable[[], Reply]) -> Reply:
        """Do something that a signal may break off."""
        self._working = True
        try:
            if self._signal:
                raise Stopped(self._signal)
            return action()
        finally:
            self._working = False

    def _attempt(self, action: Callable[[], Any]) -> Any:
        """Return the result of an action, or the error that it raised."""
        try:
            return action()
        except BaseException as error:
            return self._portable(error)

    def _portable(self, error: BaseException) -> BaseException:
        """An error that the leader can raise as its own."""
        if isinstance(error, ModemError | Stopped):
            try:
                return pickle.loads(pickle.dumps(error))
            except Exception:
                return ModemError(str(error))
        if isinstance(error, MemoryError):
            return ModemError(f"{self._title} ran out of memory")
        where = "".join(traceback.format_tb(error.__traceback__)).rstrip()
        return ModemError(f"{self._title} failed with {type(error).__name__}: {error}\n{where}")

    def _send(self, message: Any) -> None:
        self._channel.send(pack(message))
