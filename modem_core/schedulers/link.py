"""The leader's end of a channel, which knows what the worker still owes."""

from __future__ import annotations

import logging
import math
import time
from typing import Any

from modem_core.contracts import Reply
from modem_core.errors import ModemError
from modem_core.interrupts import Stopped
from modem_core.schedulers.channel import Alarm, Channel, Done, Halt, Work, pack, unpack


class Link:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.work: Work | None = None
        """The latest work, until its last reply is in."""
        self.done: Done | None = None
        self.broken = False
        """Whether a message was cut short, after which nothing more can be said."""
        self.traffic = 0
        """Bytes so far, both ways."""
        self._owed = self._halts = 0
        self._afterwards: list[Any] = []

    def tell(self, message: Any) -> None:
        """Send a message that has no answer, first calling off any work that was abandoned."""
        self.halt()
        self._send(message)

    def tell_when_idle(self, message: Any) -> None:
        """Like `tell`, but rather than wait for a busy worker, leave the message for later."""
        if self.work or self.broken:
            self._afterwards.append(message)
        else:
            self._send(message)

    def give(self, work: Work) -> None:
        self.tell(work)
        self.work, self.done, self._owed = work, None, len(work.own)

    def listen(self, seconds: float = 0.0) -> None:
        """Take in the news that work is done or has failed, or that the process is stopped or dead."""
        if (self.work and self.done) or not self.channel.ready(seconds):
            return
        message = self._receive()
        if isinstance(message, Alarm):
            raise Stopped(message.signal)
        self.done = message
        for warning in message.warnings:
            logging.warning("%s", warning)

    def reply(self) -> Reply:
        """The next reply, once the work is done."""
        reply = self._receive()
        self._owed -= 1
        if not self._owed:
            self.work = None
        return reply

    def halt(self) -> None:
        """Wait until the worker is idle, throwing away what it owed."""
        if self.work:
            self.call_off()
            self.drain(math.inf)
            while self._afterwards:
                self._send(self._afterwards.pop())

    def call_off(self, *, final: bool = False) -> None:
        self._send(Halt(final))
        self._halts += 1

    def drain(self, deadline: float) -> bool:
        """Discard messages up to the answer to `call_off`. Return whether it came by this monotonic time."""
        while self._halts:
            if self.channel.ready(0.1):
                self._halts -= isinstance(self._receive(), Halt)
            elif time.monotonic() > deadline:
                return False
        self.work = None
        return True

    def _send(self, message: Any) -> None:
        parts = pack(message)
        self._begin()
        self.channel.send(parts)
        self._end(parts)

    def _receive(self) -> Any:
        self._begin()
        parts = self.channel.receive()
        self._end(parts)
        return unpack(parts)

    def _begin(self) -> None:
        if self.broken:
            raise ModemError(f"the connection to {self.channel.name} was broken off; start the run again")
        self.broken = True

    def _end(self, parts: Any) -> None:
        self.broken = False
        self.traffic += sum(len(part) for part in parts)
