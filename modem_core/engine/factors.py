"""The fewest adjoint solves that give all rows of the Jacobian (Egbert & Kelbert 2012, §6).

A datum's row of L weighs the samples Λ e of each source. At one receiver, these weights, of all data and all
sources, span a small space: one dimension for a sensor of a controlled source, two for an impedance, three
with the tipper. With a basis B of that space, and an adjoint field λ = S⁻ᵀ Λᵀ b for each vector b in it,

    δd = Re Σ over b and sources of  C[datum, (b, source)] λᵀ P δp  +  Q δp.

Nothing here knows what the data are: the basis comes from the numbers in L.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Array, System
from modem_core.engine.responses import Responses

_NEGLIGIBLE = 1e-12
"""Singular values below this share of a receiver's largest are rounding errors."""


@dataclass(frozen=True)
class Factors:
    """B and C for some receivers of one system."""

    entries: Array
    """Their entries of the data vector, receiver by receiver."""
    basis: Any
    """B, sparse: one row per adjoint solve, one column per row of Λ."""
    weights: Any
    """C, sparse: one row per entry, and one column per pair of adjoint solve and source, in that order."""
    data_starts: Array
    """Where each receiver begins in `entries`, and the last ends; likewise `solve_starts` in `basis`."""
    solve_starts: Array
    n_sources: int

    @property
    def n_solves(self) -> int:
        return int(self.solve_starts[-1])

    def split(self, count: int) -> Iterator[Factors]:
        """Yield at most `count` parts with about equally many receivers."""
        receivers = len(self.data_starts) - 1
        count = min(count, receivers)
        for first, last in pairwise(receivers * part // max(count, 1) for part in range(count + 1)):
            data, solves = self.data_starts[first : last + 1], self.solve_starts[first : last + 1]
            yield Factors(
                self.entries[data[0] : data[-1]],
                self.basis[solves[0] : solves[-1]],
                self.weights[data[0] : data[-1], solves[0] * self.n_sources : solves[-1] * self.n_sources],
                data - data[0],
                solves - solves[0],
                self.n_sources,
            )


def factorise(responses: Responses, derivative: Any) -> list[Factors]:
    """Return the factors of each system, from ∂d/∂z."""
    derivative, found = derivative.tocsr(), []
    for system, entries, (start, stop) in zip(
        responses.systems, responses.entries, pairwise(responses.sample_starts), strict=True
    ):
        real = derivative[entries][:, start:stop]
        receiver = _receivers(real, system.sampling.shape[0])
        order = np.argsort(receiver, kind="stable")
        # a Re s + b Im s = Re((a − ib) s)
        weights = scipy.sparse.coo_array(real[order, :][:, 0::2] - 1j * real[order, :][:, 1::2])
        found.append(_factors(system, entries[order], receiver[order], weights))
    return found


def _receivers(derivative: Any, n_rows: int) -> Array:
    """Number the data by the rows of Λ that they read, stored zeros included.

    The survey's own receivers would not do, since a method may swap them with its sources.
    """
    pattern = (np.ones(derivative.nnz), derivative.indices // 2 % max(n_rows, 1), derivative.indptr.copy())
    rows = scipy.sparse.csr_array(pattern, (derivative.shape[0], n_rows))
    rows.sum_duplicates()
    numbers: dict[bytes, int] = {}
    keys = (rows.indices[start:stop].tobytes() for start, stop in pairwise(rows.indptr))
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)


def _factors(system: System, entries: Array, receiver: Array, weights: Any) -> Factors:
    n_rows, n_sources, n_receivers = system.sampling.shape[0], system.n_sources, receiver.max(initial=-1) + 1
    source, row = np.divmod(weights.col.astype(np.int64), n_rows)

    # Samples differ in units, and so do data. Measure each weight by the right-hand side that it makes.
    lengths = scipy.sparse.linalg.norm(system.sampling, axis=1)
    values = weights.data * lengths[row]
    kept = np.abs(values) > 1e-290  # Dividing by a smaller size would overflow.
    datum, source, row, values = (each[kept] for each in (weights.row, source, row, values))
    sizes = np.zeros(len(entries))
    np.maximum.at(sizes, datum, np.abs(values))

    # One small matrix per receiver: a line for each (datum, source), a column for each row of Λ.
    owner = receiver[datum]
    line, lines = _places(owner, datum.astype(np.int64) * n_sources + source, n_receivers)
    column, columns = _places(owner, row, n_receivers)
    matrices = np.zeros((n_receivers, lines.shape[1], columns.shape[1]), complex)
    matrices[owner, line, column] = values / sizes[datum]
    left, singular, right = np.linalg.svd(matrices, full_matrices=False)
    needed = singular > _NEGLIGIBLE * singular[:, :1]
    solve, n_solves = np.cumsum(needed).reshape(needed.shape) - 1, int(needed.sum())

    at, k, column = np.nonzero(needed[:, :, None] & (columns >= 0)[:, None, :])
    row = columns[at, column]
    basis = (right[at, k, column] / lengths[row], (solve[at, k], row))

    at, line, k = np.nonzero((lines >= 0)[:, :, None] & needed[:, None, :])
    datum, source = np.divmod(lines[at, line], n_sources)
    shares = (left[at, line, k] * singular[at, k] * sizes[datum], (datum, solve[at, k] * n_sources + source))
    return Factors(
        entries,
        scipy.sparse.csr_array(basis, (n_solves, n_rows)),
        scipy.sparse.csr_array(shares, (len(entries), n_solves * n_sources)),
        np.searchsorted(receiver, np.arange(n_receivers + 1)),
        np.r_[0, np.cumsum(needed.sum(axis=1))],
        n_sources,
    )


def _places(owners: Array, keys: Array, n_owners: int) -> tuple[Array, Array]:
    """Number each owner's distinct keys from 0. Return the numbers, and the keys in rows padded with −1."""
    span = keys.max(initial=0) + 1
    pairs, pair = np.unique(owners * span + keys, return_inverse=True)
    owner, key = np.divmod(pairs, span)
    place = np.arange(len(pairs)) - np.searchsorted(owner, owner)
    table = np.full((n_owners, place.max(initial=0) + 1), -1)
    table[owner, place] = key
    return place[pair], table
