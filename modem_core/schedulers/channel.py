"""What the leading process and a worker say to each other, and the small interface that carries it."""

from __future__ import annotations

import pickle
import time
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from modem_core.contracts import Job, Task
from modem_core.errors import ModemError
from modem_core.interrupts import Stopped


class Channel(Protocol):
    """Carries messages both ways, in order, between two of our own processes."""

    name: str
    """The other end, for messages: 'rank 3'."""

    def send(self, parts: Sequence[memoryview]) -> None:
        """Send the parts of one message. A large one may wait until the other end receives it."""

    def ready(self, seconds: float) -> bool:
        """Whether a message has begun to arrive, waiting for one at most this long, and without spinning."""

    def receive(self) -> Sequence[Any]:
        """Return the next message's parts as writeable buffers. Raise `ModemError` if the sender died."""


def pack(message: Any) -> list[memoryview]:
    """A short description of a message, and then its arrays as they lie in memory."""
    arrays: list[pickle.PickleBuffer] = []
    head = pickle.dumps(message, protocol=5, buffer_callback=arrays.append)
    return [memoryview(head), *(array.raw() for array in arrays)]


def unpack(parts: Sequence[Any]) -> Any:
    return pickle.loads(parts[0], buffers=parts[1:])


def by_value(thing: Any) -> bytes:
    """Pickle something for a process that cannot import the classes of the user's script or notebook."""
    import cloudpickle

    try:
        return cloudpickle.dumps(thing)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise ModemError(f"the run's components cannot be sent to other processes: {error}") from error


def portable(error: BaseException, process: str) -> BaseException:
    """An error that another process can raise as its own."""
    if isinstance(error, ModemError | Stopped):
        try:
            return pickle.loads(pickle.dumps(error))
        except Exception:
            return ModemError(str(error))
    if isinstance(error, MemoryError):
        return ModemError(f"{process} ran out of memory")
    where = "".join(traceback.format_tb(error.__traceback__)).rstrip()
    return ModemError(f"{process} failed with {type(error).__name__}: {error}\n{where}")


def wait(condition: Callable[[], bool], seconds: float, nap: float) -> bool:
    """Sleep until a condition holds, but no longer than `seconds`, looking at least after every `nap`."""
    started = time.monotonic()
    while not condition():
        waited = time.monotonic() - started
        if waited >= seconds:
            return False
        time.sleep(min(waited / 4, nap))
    return True


@dataclass(frozen=True)
class Hire:
    """Make a worker for a team. One process may serve several teams."""

    team: int
    make_worker: bytes | None
    """Pickled, or None for a process that was forked with its worker."""
    threads: int
    ranks_per_solve: int = 1


@dataclass(frozen=True)
class Follow:
    """From the first rank of a group to the others: take part in its next job. There is no answer."""

    team: int


@dataclass(frozen=True)
class Work:
    """Run a job on some tasks. The answer is `Done`, and then one `Reply` per task unless it failed."""

    team: int
    job: Job
    shared: Any
    own: dict[Task, Any]


@dataclass(frozen=True)
class Done:
    failure: BaseException | None
    warnings: list[str]


@dataclass(frozen=True)
class Alarm:
    """The worker's process has been told to stop. It may be sent at any time between answers."""

    signal: int


@dataclass(frozen=True)
class Dismiss:
    """Free the worker of a team."""

    team: int


@dataclass(frozen=True)
class Halt:
    """Drop any work. It is sent back, after whatever was still on its way; if `final`, the process ends."""

    final: bool = False
