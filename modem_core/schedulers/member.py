"""A group of ranks as one worker. Its first rank takes the jobs, and has the others follow.

All run the same job on their own unknowns. Jobs are linear in the fields, so the results add up.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from modem_core.contracts import Array, Job, Reply, Task, Worker
from modem_core.engine import jobs, receiver_jobs
from modem_core.engine.worker import export_fields, has_field
from modem_core.schedulers.group import RankGroup


class Member:
    """One rank's part of a `Worker`. `notify` tells the group's other ranks to call `follow`."""

    def __init__(
        self, group: RankGroup, make_worker: Callable[..., Worker], notify: Callable[[], None]
    ) -> None:
        self._group, self._notify = group, notify
        self._worker: Worker | Exception
        try:
            self._worker = make_worker(group)
        except Exception as error:
            self._worker = error  # It is raised in the first job, where the others hear of it.

    def run(self, job: Job, task: Task, shared: Any, own: Any) -> Reply:
        fluxes = own if job is receiver_jobs.host else None
        order = (job, task, shared, own if fluxes is None else len(fluxes[0]))

        def lead() -> Reply:
            self._notify()
            return self._perform(order, fluxes)

        return self._group.together(lead)

    def follow(self, interruptibly: Callable[..., Reply]) -> None:
        self._group.together(lambda: interruptibly(self._perform, None, None))

    def _perform(self, order: Any, fluxes: list[Array] | None) -> Reply:
        group, worker = self._group, self._worker
        if isinstance(worker, Exception):
            raise worker
        job, task, shared, own = group.broadcast(order)
        if job is receiver_jobs.host and own is not None:
            widths = worker.run(receiver_jobs.flux_widths, task, None, None).result
            own = [self._scatter(fluxes and fluxes[n], own, width) for n, width in enumerate(widths)]
        if job is jobs.forward:
            # After a failure only some may have a field to start from, and a first guess needs all ranks.
            warm = group.gather(worker.run(has_field, task, None, None).result)
            if warm.any() and not warm.all():
                worker.run(export_fields, task, None, None)

        reply = worker.run(job, task, shared, own)
        result = reply.result
        if job is receiver_jobs.send_fluxes:
            result = [self._collect(flux) for flux in result]
        elif isinstance(result, np.ndarray):
            group.add(result := np.ascontiguousarray(result))
        return reply._replace(result=result)

    # Fluxes are the only fields that pass between tasks. On the way, the ranks' pieces lie side by side.

    def _collect(self, flux: Array) -> Array | None:
        group, widths = self._group, self._group.gather(flux.shape[1])
        if group.rank:
            group.exchange({0: np.ascontiguousarray(flux)}, {})
            return None
        pieces = {rank: np.empty((len(flux), widths[rank]), complex) for rank in range(1, group.size)}
        group.exchange({}, pieces)
        return np.hstack([flux, *pieces.values()])

    def _scatter(self, joined: Any, sources: int, width: int) -> Array:
        group, ends = self._group, np.cumsum(self._group.gather(width))
        if group.rank:
            piece = np.empty((sources, width), complex)
            group.exchange({}, {0: piece})
            return piece
        own, *others = (piece.copy() for piece in np.split(joined, ends[:-1], axis=1))
        group.exchange(dict(enumerate(others, start=1)), {})
        return own
