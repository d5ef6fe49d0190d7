"""The cores and the memory that this process may use, and keeping libraries within them."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# The first is read by our solvers at each solve. The others are for libraries that are loaded later.
_THREAD_VARIABLES = (
    "MODEM_THREADS",
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def own_cores() -> frozenset[int]:
    """The numbers of the cores that this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return frozenset(os.sched_getaffinity(0))
    return frozenset(range(os.cpu_count() or 1))


def count_cores() -> int:
    """How many cores this process and its children can keep busy, within any container's quota."""
    quotas = [float(quota) / float(period) for quota, period in _group_limits("cpu.max")]
    return max(1, math.ceil(min([len(own_cores()), *quotas])))


def total_memory() -> float:
    """The machine's memory in bytes, or the limit of the job or container; infinite if unknown."""
    limits = [
        float(words[0]) for name in ("memory.max", "memory.limit_in_bytes") for words in _group_limits(name)
    ]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return min(limits, default=math.inf)


def asked_threads(*variables: str) -> int | None:
    """The lowest of the thread counts that these environment variables give."""
    values = (os.environ.get(name, "").partition(",")[0] for name in variables)
    return min((int(value) for value in values if value.isdecimal() and int(value)), default=None)


@contextmanager
def limited_threads(count: int) -> Iterator[None]:
    """Within a block, let solvers use this many threads, and BLAS no more."""
    from threadpoolctl import threadpool_limits

    before = {name: os.environ.get(name) for name in _THREAD_VARIABLES}
    blas = min(count, asked_threads(*_THREAD_VARIABLES[1:]) or count)
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, str(blas)), MODEM_THREADS=str(count))
    try:
        with threadpool_limits(blas):
            yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _group_limits(name: str) -> Iterator[list[str]]:
    """The words of a limit of Linux's control groups, for each group around this process that sets one."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for _, controller, path in (line.split(":", 2) for line in lines):
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            with suppress(OSError):
                words = Path("/sys/fs/cgroup", controller, folder, name).read_text().split()
                if words and words[0].isdecimal():
                    yield words
