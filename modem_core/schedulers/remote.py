"""The two ends of a connection: the leader's proxy for another process, and the loop that runs there."""

from __future__ import annotations

import logging
import math
import pickle
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack
from logging.handlers import BufferingHandler
from typing import Any

from modem_core.contracts import Reply, Worker
from modem_core.errors import ModemError
from modem_core.interrupts import STOP_SIGNALS, Stopped, handling
from modem_core.resources import limited_threads
from modem_core.schedulers.protocol import Cancel, Connection, Done, Follow, Keep, Start, Work, portable


class Proxy:
    """The leader's end, which knows what the other process still owes."""

    def __init__(self, connection: Connection, name: str) -> None:
        self._connection, self._name = connection, name
        self.work: Work | None = None
        """The latest work, until its last reply is in."""
        self.done: Done | None = None
        self.broken = False
        """Whether a message was cut short, after which nothing more can be said."""
        self._replies = self._cancels = 0

    def send(self, message: Any) -> None:
        self._transfer(self._connection.send, message)
        self._cancels += isinstance(message, Cancel)
        if isinstance(message, Work):
            self.work, self.done, self._replies = message, None, len(message.own)

    def listen(self, seconds: float = 0.0) -> None:
        """Take in the news that work is done or has failed, or that the process is stopped or dead."""
        if not (self.work and self.done) and self._connection.poll(seconds):
            message = self._transfer(self._connection.recv)
            if isinstance(message, Stopped):
                raise message
            self.done = message
            for warning in message.warnings:
                logging.warning("%s", warning)

    def reply(self) -> Reply:
        """The next reply, once the work is done."""
        reply = self._transfer(self._connection.recv)
        self._replies -= 1
        if not self._replies:
            self.work = None
        return reply

    def cancel(self) -> None:
        """Wait until the process is idle, throwing away what it owed."""
        if self.work:
            self.send(Cancel())
            self.drain(math.inf)

    def drain(self, deadline: float) -> bool:
        """Discard messages until each `Cancel` has come back. Return whether that was by this monotonic time."""
        while self._cancels:
            if self._connection.poll(0.1):
                self._cancels -= isinstance(self._transfer(self._connection.recv), Cancel)
            elif time.monotonic() > deadline:
                return False
        self.work = None
        return True

    def _transfer(self, move: Callable[..., Any], *message: Any) -> Any:
        if self.broken:
            raise ModemError(f"the connection to {self._name} was broken off; start the run again")
        self.broken = True
        result = move(*message)
        self.broken = False
        return result


class Server:
    """The other end. It prints nothing: warnings and errors go back with the answers."""

    def __init__(self, connection: Connection, name: str, inherited: Worker | None = None) -> None:
        self._connection, self._name, self._inherited = connection, name, inherited
        self._workers: dict[int, Any] = {}
        """By team: a worker, or the error that kept it from being made."""
        self._log, self._limits = BufferingHandler(sys.maxsize), ExitStack()
        self._signal, self._reported, self._working = 0, False, False

    def serve(self) -> None:
        """Return when told to end."""
        logging.root.handlers = [self._log]
        logging.captureWarnings(True)
        with handling(STOP_SIGNALS, self._on_signal):
            while self._answer(self._next_message()):
                self._log.flush()  # Only the warnings of `Work` are news to the leader.

    def _on_signal(self, number: int, frame: Any) -> None:
        # The leader decides when to end, so that it can first put the run away.
        self._signal = number
        if self._working:
            self._working = False
            raise Stopped(number)

    def _next_message(self) -> Any:
        while not self._connection.poll(0.2):
            if self._signal and not self._reported:
                self._reported = True
                self._connection.send(Stopped(self._signal))
        return self._attempt(self._connection.recv)

    def _answer(self, message: Any) -> bool:
        match message:
            case Start(team, make_worker, threads):
                self._limits.close()
                self._limits.enter_context(limited_threads(threads))
                self._workers[team] = self._attempt(
                    lambda: pickle.loads(make_worker)() if make_worker else self._inherited
                )
            case Keep(teams):
                self._workers = {team: worker for team, worker in self._workers.items() if team in teams}
            case Work(team):
                self._work(self._workers[team], message)
            case Follow(team):  # The group's first rank reports any failure.
                self._attempt(self._workers[team].follow, self._interruptibly)
            case Cancel(final):
                self._connection.send(message)
                return not final
            case BaseException():  # It could not be unpickled.
                self._connection.send(Done(message, []))
        return True

    def _work(self, worker: Any, work: Work) -> None:
        replies: list[Reply] = []

        def run_all() -> None:
            for task, own in work.own.items():
                if self._connection.poll(0):
                    raise ModemError("the work was cancelled")
                replies.append(self._interruptibly(worker.run, work.job, task, work.shared, own))

        failure = worker if isinstance(worker, BaseException) else self._attempt(run_all)
        warnings = [each.getMessage() for each in self._log.buffer if each.levelno >= logging.WARNING]
        self._connection.send(Done(failure, warnings))
        # The leader takes the replies one at a time, so it never holds more than one of them.
        while replies and not failure:
            self._connection.send(replies.pop(0))

    def _interruptibly(self, action: Callable[..., Reply], *arguments: Any) -> Reply:
        self._working = True
        try:
            if self._signal:
                raise Stopped(self._signal)
            return action(*arguments)
        finally:
            self._working = False

    def _attempt(self, action: Callable[..., Any], *arguments: Any) -> Any:
        """Return the result of an action, or the error that it raised."""
        try:
            return action(*arguments)
        except BaseException as error:
            return portable(error, self._name)
