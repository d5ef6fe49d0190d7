"""What the leading process and a worker say to each other."""

from __future__ import annotations

import pickle
import traceback
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from modem_core.contracts import Job, Task
from modem_core.errors import ModemError
from modem_core.interrupts import Stopped


class Connection(Protocol):
    """As in `multiprocessing`. Sending a large message may wait for the other end, but no wait spins."""

    def send(self, message: Any) -> None: ...

    def poll(self, seconds: float) -> bool: ...

    def recv(self) -> Any: ...


class Start(NamedTuple):
    """Make a worker for a team. One process may serve several teams."""

    team: int
    make_worker: bytes | None
    """Pickled, or None for a process that was forked with its worker."""
    threads: int


class Keep(NamedTuple):
    """Free the workers of all teams but these."""

    teams: set[int]


class Work(NamedTuple):
    """Run a job on some tasks. The answer is `Done`, and then one `Reply` per task unless it failed."""

    team: int
    job: Job
    shared: Any
    own: dict[Task, Any]


class Done(NamedTuple):
    failure: BaseException | None
    warnings: list[str]


class Follow(NamedTuple):
    """From the first rank of a group to the others: take part in its next job."""

    team: int


class Cancel(NamedTuple):
    """Drop any work. It is sent back, after whatever was still on its way; if `final`, the process ends."""

    final: bool = False


def pack(message: Any) -> list[memoryview]:
    """A pickle of a message, and then its arrays as they lie in memory, so that none is copied whole."""
    arrays: list[pickle.PickleBuffer] = []
    head = pickle.dumps(message, protocol=5, buffer_callback=arrays.append)
    return [memoryview(head), *(array.raw() for array in arrays)]


def unpack(sizes: list[int], piece: int, fill: Callable[[memoryview], object]) -> Any:
    """Receive the `pieces` of a message whose parts have these sizes."""
    parts = [np.empty(size, np.uint8).data for size in sizes]
    for each in pieces(parts, piece):
        fill(each)
    return pickle.loads(parts[0], buffers=parts[1:])


def pieces(parts: list[memoryview], size: int) -> list[memoryview]:
    return [part[start : start + size] for part in parts for start in range(0, len(part), size)]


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
