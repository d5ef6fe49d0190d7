"""The data as a function of the sampled fields, d = γ(z), and its derivatives: L and Q in one sparse matrix.

z is real. It holds the samples Λ e of every system, each as a real and an imaginary part, and then the
properties K p that readings ask for.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Array, DataFunctional, Model, Reading, Survey, System
from modem_core.engine.dataset import Dataset
from modem_core.errors import ModemError
from modem_core.jet import Jet, variables


@dataclass(frozen=True)
class _Pick:
    """The entries of the data vector that one real output of a functional supplies."""

    component: int
    imaginary: bool
    entries: Array
    pairs: Array


@dataclass(frozen=True)
class _Group:
    """A reading, tied to its places in z and in the data vector."""

    reading: Reading
    columns: Array
    """(real variables, pairs): where each lies in z."""
    picks: list[tuple[DataFunctional, list[_Pick]]]

    def outputs(self, z: Array, order: int) -> Iterator[tuple[_Pick, Any]]:
        """Yield each real output over all pairs: an array, or with `order` 1 or 2 a jet."""
        inputs, split = z[self.columns], 2 * len(self.reading.samples)
        values: list[Any] = [*(inputs[0:split:2] + 1j * inputs[1:split:2]), *inputs[split:]]
        if order:
            values = variables(values, second=order == 2)
        names = [*self.reading.samples, *self.reading.properties]
        # What is not finite is reported with its site, and only where the survey has that datum.
        with np.errstate(all="ignore"):
            fields = self.reading.fields(dict(zip(names, values, strict=True)))
            results = [(functional.evaluate(fields), picks) for functional, picks in self.picks]
        for components, picks in results:
            for pick in picks:
                component = components[pick.component]
                if not order or isinstance(component, Jet):
                    yield pick, component.imag if pick.imaginary else component.real


class Responses:
    """γ for all surveys of a run."""

    def __init__(self, prior: Model, datasets: Sequence[Dataset]) -> None:
        discretised = [dataset.discretise(prior) for dataset in datasets]
        self.by_dataset = [systems for systems, _ in discretised]
        self.systems: list[System] = [system for systems in self.by_dataset for system in systems]
        self.sample_starts = np.cumsum([0] + [2 * s.n_sources * s.sampling.shape[0] for s in self.systems])
        """Where each system's samples begin in z, and where the last end."""
        self.data_starts = np.cumsum([0] + [len(dataset.survey) for dataset in datasets])
        self.parts: list[Array] = []
        """The entries of the data vector that each system predicts."""
        self._groups: list[_Group] = []
        self.size = int(self.sample_starts[-1])
        """The length of z."""

        selectors = [scipy.sparse.csr_array((0, prior.size))]
        for dataset, (systems, transfer), start in zip(datasets, discretised, self.data_starts, strict=False):
            transfer = scipy.sparse.eye_array(prior.size, format="csr") if transfer is None else transfer
            first = len(self.parts)
            for system in systems:
                self._add(system, dataset.survey, start)
                selectors += [
                    at @ transfer if scipy.sparse.issparse(at) else transfer[at]
                    for reading in system.readings
                    for at in reading.properties.values()
                ]
            _check_cover(dataset, np.concatenate(self.parts[first:]) - start)
        self.local = scipy.sparse.vstack(selectors, format="csr")
        """K, sparse."""

    def _add(self, system: System, survey: Survey, data_start: int) -> None:
        sample_start, entries = self.sample_starts[len(self.parts)], [np.empty(0, int)]
        for reading in system.readings:
            n, columns = len(reading.receiver), []
            for source, row in reading.samples.values():
                real = sample_start + 2 * (np.asarray(source) * system.sampling.shape[0] + np.asarray(row))
                columns += [np.broadcast_to(real, n), np.broadcast_to(real + 1, n)]
            for _ in reading.properties:
                columns.append(self.size + np.arange(n))
                self.size += n
            picks = _match(reading, survey, data_start)
            if picks:
                self._groups.append(_Group(reading, np.array(columns), picks))
                entries += [pick.entries for _, each in picks for pick in each]
        self.parts.append(np.sort(np.concatenate(entries)))

    def predict(self, z: Array) -> Array:
        data = np.empty(self.data_starts[-1])
        for group in self._groups:
            for pick, output in group.outputs(z, order=0):
                data[pick.entries] = np.broadcast_to(output, group.columns.shape[1])[pick.pairs]
        return data

    def derivative(self, z: Array) -> Any:
        """∂d/∂z, sparse."""
        triples = []
        for group in self._groups:
            for pick, jet in group.outputs(z, order=1):
                rows = np.broadcast_to(pick.entries, (len(group.columns), len(pick.entries)))
                triples.append((jet.first[:, pick.pairs], rows, group.columns[:, pick.pairs]))
        return _sparse(triples, (self.data_starts[-1], self.size))

    def curvature(self, z: Array, weights: Array) -> Any:
        """Σ weights_i ∂²d_i/∂z², sparse."""
        triples = []
        for group in self._groups:
            count, n = group.columns.shape
            total = np.zeros((count, count, n))
            for pick, jet in group.outputs(z, order=2):
                summed = np.bincount(pick.pairs, weights[pick.entries], n)
                total += np.where(summed != 0, jet.second, 0) * summed
            triples.append((total, *np.broadcast_arrays(group.columns[:, None], group.columns)))
        return _sparse(triples, (self.size, self.size))


def _sparse(triples: Sequence[tuple[Array, ...]], shape: tuple[int, int]) -> Any:
    values, rows, columns = (np.concatenate([triple[at].ravel() for triple in triples]) for at in range(3))
    return scipy.sparse.coo_array((values, (rows, columns)), shape)


def _match(reading: Reading, survey: Survey, start: int) -> list[tuple[DataFunctional, list[_Pick]]]:
    """Find the data that a reading serves, by functional."""
    keys = np.asarray(reading.transmitter) * len(survey.receivers) + reading.receiver
    wanted = survey.transmitter * len(survey.receivers) + survey.receiver
    entries = np.flatnonzero(np.isin(wanted, keys))
    order = np.argsort(keys)
    pairs = order[np.searchsorted(keys, wanted[entries], sorter=order)]
    outputs = 2 * survey.component[entries] + survey.imaginary[entries]

    found = []
    for index in range(len(survey.data_types)) if reading.data_types is None else reading.data_types:
        of_type, picks = survey.data_type[entries] == index, []
        for output in np.unique(outputs[of_type]):
            chosen = of_type & (outputs == output)
            picks.append(_Pick(output // 2, bool(output % 2), start + entries[chosen], pairs[chosen]))
        if picks:
            found.append((survey.data_types[index], picks))
    return found


def _check_cover(dataset: Dataset, entries: Array) -> None:
    counts = np.bincount(entries, minlength=len(dataset.survey))
    if np.any(counts != 1):
        entry = int(np.argmax(counts != 1))
        cause = f"the method's readings cover this datum {counts[entry]} times, not once"
        raise ModemError(str(dataset.survey.fault(entry, cause)))
