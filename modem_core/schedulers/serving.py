"""The life of every process but the first: wait for work, do it, and answer."""

from __future__ import annotations

import logging
import pickle
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, cast

from modem_core.contracts import Reply, Worker
from modem_core.errors import ModemError
from modem_core.interrupts import STOP_SIGNALS, Stopped, handling
from modem_core.resources import limited_threads
from modem_core.schedulers.channel import (
    Alarm,
    Channel,
    Dismiss,
    Done,
    Follow,
    Halt,
    Hire,
    Work,
    pack,
    portable,
    unpack,
)
from modem_core.schedulers.member import Member


class Server(logging.Handler):
    """Serves the leading process. It prints nothing: warnings and errors go back with the answers."""

    def __init__(
        self,
        channel: Channel,
        name: str,
        inherited: Worker | None = None,
        join: Callable[..., Member] | None = None,
    ) -> None:
        """`join` makes this process's `Member` of a group, from the team, the group's size and a maker."""
        super().__init__(logging.WARNING)
        self._channel, self._title, self._inherited = channel, name, inherited
        self._join = join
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
            self._send(Done(portable(error, self._title), []))
            return True

        match message:
            case Hire(team, make_worker, threads, ranks):
                self._limits.close()
                self._limits.enter_context(limited_threads(threads))
                make = self._inherited_or(make_worker)
                if self._join and ranks > 1:
                    make = partial(self._join, team, ranks, make)
                self._workers[team] = self._attempt(make)
                self._warnings.clear()  # The leader has built the same systems, and given the same warnings.
            case Work():
                self._work(message)
            case Follow(team):
                member = cast("Member", self._workers[team])
                self._attempt(lambda: member.follow(self._watched))  # The first rank reports any failure.
                self._warnings.clear()
            case Dismiss(team):
                self._workers.pop(team, None)
            case Halt(final):
                self._send(message)
                return not final
        return True

    def _inherited_or(self, make_worker: bytes | None) -> Callable[..., Any]:
        return lambda *group: self._inherited if make_worker is None else pickle.loads(make_worker)(*group)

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
            return portable(error, self._title)

    def _send(self, message: Any) -> None:
        self._channel.send(pack(message))
