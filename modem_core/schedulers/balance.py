"""Which worker gets which task. A sweep lasts as long as its busiest worker takes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeVar

Key = TypeVar("Key")


def assign(costs: Mapping[Key, float], workers: int) -> dict[Key, int]:
    """Give each task, the dearest first, to the worker with the least to do.

    Ties go to the last worker, because the first also runs the search.
    """
    loads, owners = [0.0] * workers, {}
    for task in sorted(costs, key=lambda task: -costs[task]):
        owners[task] = min(reversed(range(workers)), key=loads.__getitem__)
        loads[owners[task]] += costs[task]
    return owners


def loads_of(owners: Mapping[Key, int], costs: Mapping[Key, float], workers: int) -> list[float]:
    loads = [0.0] * workers
    for task, owner in owners.items():
        loads[owner] += costs[task]
    return loads


def improve(owners: Mapping[Key, int], costs: Mapping[Key, float], workers: int) -> dict[Key, int]:
    """Even out the loads by few changes: the busiest worker gives a task away, or swaps it for a cheaper."""
    owners = dict(owners)
    for _ in range(len(owners)):
        loads = loads_of(owners, costs, workers)
        busiest, idlest = loads.index(max(loads)), loads.index(min(loads))
        offers: list[tuple[Key | None, int]] = [(None, idlest), *owners.items()]
        best, change = 0.995 * loads[busiest], None
        for task in (task for task, owner in owners.items() if owner == busiest):
            for other, worker in offers:
                shift = costs[task] - (0.0 if other is None else costs[other])
                peak = max(loads[busiest] - shift, loads[worker] + shift)
                if peak < best:
                    best, change = peak, (task, other, worker)
        if change is None:
            break
        task, other, worker = change
        owners[task] = worker
        if other is not None:
            owners[other] = busiest
    return owners
