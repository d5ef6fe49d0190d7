"""Workers on this machine, each at the end of a socket pair.

They are forked where that is safe, and then start at once, with the leader's systems already built.
Elsewhere they are fresh interpreters that never import the user's script, so it needs no `__main__` guard.
"""

from __future__ import annotations

import os
import select
import signal
import socket
import struct
import subprocess
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NoReturn

import numpy as np

from modem_core.contracts import Worker
from modem_core.errors import ModemError
from modem_core.interrupts import STOP_SIGNALS, Stopped, deferred
from modem_core.schedulers.channel import Hire, by_value
from modem_core.schedulers.link import Link
from modem_core.schedulers.serving import Server
from modem_core.schedulers.team import Plan

# Unless their number was asked for, workers start only for a problem with this many unknowns in all, or once
# sweeps that are longer than their messages have taken some multiple of the time that a start takes.
_LARGE = 100_000
_SHORTEST_SWEEP = 0.02
_PATIENCE = {"fork": 0.3, "spawn": 3.0}

_SPAWNED = (
    "import sys; sys.path[:] = sys.argv[4:]; from modem_core.schedulers.local import work; "
    "work(int(sys.argv[1]), int(sys.argv[2]), sys.argv[3])"
)


class Processes:
    """A `Pool`."""

    def __init__(self, start: str, *, eager: bool) -> None:
        self.links: list[Link] = []
        self._start, self._eager = start, eager
        self._children: list[_Child] = []

    def prepare(self, team: int, plan: Plan, make_worker: Callable[[], Worker]) -> Worker:
        self._team, self._plan, self._make_worker = team, plan, make_worker
        return make_worker()

    def recruit(self, worker: Worker, unknowns: int, seconds: Sequence[float]) -> Sequence[Link]:
        slow = sum(seconds[1:]) > _PATIENCE[self._start] and seconds[-1] > _SHORTEST_SWEEP
        if not (self._eager or unknowns >= _LARGE or slow):
            return ()
        forked = self._start == "fork"
        hire = Hire(self._team, None if forked else by_value(self._make_worker), self._plan.threads)
        for number in range(1, self._plan.processes):
            try:
                with deferred():
                    self._children.append(_Child(f"worker {number}", worker if forked else None))
            except OSError as error:
                advice = "ask for fewer `workers` in [parallel]"
                raise ModemError(f"worker {number} cannot be started: {error.strerror}; {advice}") from error
        self.links = [Link(child) for child in self._children]
        for link in self.links:
            link.tell(hire)
        return self.links

    def release(self) -> None:
        # Workers hold nothing that should outlive them, so there is no need to wait for a solve.
        for child in self._children:
            child.kill()
        for child in self._children:
            child.wait()
        self._children, self.links = [], []


class _Socket:
    """A `Channel`. A message is the number of its parts, their sizes, and the parts."""

    def __init__(self, end: socket.socket, name: str) -> None:
        end.setblocking(True)
        self._socket, self.name = end, name
        self._poll = select.poll()
        self._poll.register(end, select.POLLIN)

    def send(self, parts: Sequence[memoryview]) -> None:
        try:
            self._socket.sendall(struct.pack(f"{1 + len(parts)}q", len(parts), *map(len, parts)))
            for part in parts:
                self._socket.sendall(part)
        except ConnectionError:
            self._lost()

    def ready(self, seconds: float) -> bool:
        return bool(self._poll.poll(1000 * seconds))

    def receive(self) -> list[Any]:
        (count,) = self._read(8).view(np.int64)
        return [self._read(size) for size in self._read(8 * count).view(np.int64)]

    def _read(self, size: int) -> Any:
        buffer = np.empty(size, np.uint8)
        rest = buffer.data
        while rest:
            try:
                count = self._socket.recv_into(rest)
            except ConnectionError:
                count = 0
            if not count:
                self._lost()
            rest = rest[count:]
        return buffer

    def _lost(self) -> NoReturn:
        """The other end is gone. In a worker that is the leader, and there is nobody left to tell."""
        os._exit(1)


class _Child(_Socket):
    """A worker's process, and the channel to it."""

    def __init__(self, name: str, inherited: Worker | None) -> None:
        ours, theirs = socket.socketpair()
        super().__init__(ours, name)
        self._status: int | None = None
        self._process: subprocess.Popen[bytes] | None = None
        leader = os.getpid()
        with theirs:
            if inherited is None:
                arguments = [
                    sys.executable,
                    "-c",
                    _SPAWNED,
                    str(theirs.fileno()),
                    str(leader),
                    name,
                    *sys.path,
                ]
                # A session of its own keeps Ctrl-C from it while it is still importing.
                self._process = subprocess.Popen(
                    arguments, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()], start_new_session=True
                )
                self.pid = self._process.pid
                return
            with warnings.catch_warnings():
                # It warns of other threads' locks, such as the progress bar's, which no worker takes.
                warnings.simplefilter("ignore", DeprecationWarning)
                self.pid = os.fork()
            if self.pid == 0:
                ours.close()
                work(theirs.detach(), leader, name, inherited)

    def kill(self) -> None:
        if self._status is None:
            with suppress(ProcessLookupError):
                os.kill(self.pid, signal.SIGKILL)

    def wait(self) -> int:
        """Return the exit status, or minus the signal that ended the process."""
        if self._status is None:
            self._status = 1
            with suppress(ChildProcessError):
                if self._process:
                    self._status = self._process.wait()
                else:
                    self._status = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])
            self._socket.close()
        return self._status

    def _lost(self) -> NoReturn:
        status = self.wait()
        if -status in STOP_SIGNALS:
            raise Stopped(-status)
        if status == -signal.SIGKILL:
            raise ModemError(
                f"{self.name} was killed (SIGKILL), most likely because memory ran out; "
                "in [parallel], ask for fewer `workers` or a lower `field_memory`"
            )
        cause = f"signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"exit status {status}"
        raise ModemError(f"{self.name} ended unexpectedly, with {cause}")


def work(descriptor: int, leader: int, name: str, inherited: Worker | None = None) -> NoReturn:
    """Be a worker. It never returns, lest a forked process go on with the leader's program."""

    def follow_leader() -> None:
        while os.getppid() == leader:
            time.sleep(0.5)
        os._exit(1)

    try:
        threading.Thread(target=follow_leader, daemon=True).start()
        Server(_Socket(socket.socket(fileno=descriptor), "the leader"), name, inherited).serve()
    except BaseException:
        os.write(2, traceback.format_exc().encode())
    finally:
        os._exit(1)
