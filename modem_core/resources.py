"""The cores and the memory that this process may use, and keeping libraries within them."""

from __future__ import annotations

import ctypes
import math
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import product
from pathlib import Path

from modem_core.launch import slurm_task

_OWN_GROUPS, _GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")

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
    """How many cores this process and its children can keep busy, within the job's or container's share."""
    limits = [*_group_limits("cpu.max"), *_group_limits("cpu.cfs_quota_us", "cpu.cfs_period_us")]
    quotas = [float(quota) / float(period) for quota, period in limits]
    return max(1, math.ceil(min([len(own_cores()), _slurm_cores(), *quotas])))


def total_memory() -> float:
    """The machine's memory in bytes, or the limit of the job or container; infinite if unknown."""
    limits = [
        float(words[0]) for name in ("memory.max", "memory.limit_in_bytes") for words in _group_limits(name)
    ]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    per_cpu = (_slurm("MEM_PER_CPU") or math.inf) * (_slurm("CPUS_ON_NODE") or math.inf)
    return min(*limits, 2**20 * per_cpu, 2**20 * (_slurm("MEM_PER_NODE") or math.inf))


def return_freed_memory() -> None:
    """Give the system back the pages that glibc keeps after they are freed.

    SuperLU asks for several times the memory that it fills. That costs nothing on fresh pages, but all of it on
    used ones.
    """
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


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


def _slurm(name: str) -> int:
    """The number with which a variable of Slurm's begins, or 0."""
    found = re.match(r"\d+", os.environ.get(f"SLURM_{name}", ""))
    return int(found[0]) if found else 0


def _slurm_cores() -> float:
    """What Slurm has granted, which not every site enforces: the job's cores on this node, or one task's."""
    on_node = _slurm("CPUS_ON_NODE") or math.inf
    if not slurm_task():
        return on_node
    return _slurm("CPUS_PER_TASK") or on_node / (_slurm("STEP_TASKS_PER_NODE") or 1)


def _group_limits(*names: str) -> Iterator[list[str]]:
    """The words in some files of Linux's control groups, for each group around this process that sets a limit."""
    try:
        lines = _OWN_GROUPS.read_text().splitlines()
    except OSError:
        return
    for _, controllers, path in (line.split(":", 2) for line in lines):
        group = Path(path.lstrip("/"))
        # Version 1 has a tree for each set of controllers, and a link to it for each of them.
        for tree, folder in product({controllers, *controllers.split(",")}, (group, *group.parents)):
            with suppress(OSError):
                words = " ".join((_GROUPS / tree / folder / name).read_text() for name in names).split()
                if words and words[0].isdecimal():
                    yield words
