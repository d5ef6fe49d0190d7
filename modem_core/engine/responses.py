"""The data as a function of the sampled fields, d = γ(z), and its derivatives: L and Q in one sparse matrix.

z is real. It holds the samples Λ e of every system, each as a real and an imaginary part, and then the
properties K p that readings ask for. Weighted sums of samples, W z, are formed here and follow z.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Array, DataFunctional, Model, Reading, Survey, System, WeightedSum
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


Picks = list[tuple[DataFunctional, list[_Pick]]]


@dataclass(frozen=True)
class _Formula:
    """A reading, tied to its places in z and in the data vector."""

    reading: Reading
    columns: Array
    """(real variables, pairs): where each lies in z, or beyond it in W z."""
    picks: Picks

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
        self.by_dataset = [dataset.discretise(prior) for dataset in datasets]
        self.systems: list[System] = [system for systems in self.by_dataset for system in systems]
        self.sample_starts = np.cumsum([0] + [2 * s.n_sources * s.sampling.shape[0] for s in self.systems])
        """Where each system's samples begin in z, and where the last end."""
        self.data_starts = np.cumsum([0] + [len(dataset.survey) for dataset in datasets])
        self.size = int(self.sample_starts[-1]) + sum(
            len(reading.properties) * len(reading.receiver)
            for each in self.systems
            for reading in each.readings
        )
        """The length of z."""
        self._formulas: list[_Formula] = []
        self._local = [scipy.sparse.csr_array((0, prior.size))]
        self._sums = [scipy.sparse.csr_array((0, self.size))]
        self._next_property, self._next_sum = int(self.sample_starts[-1]), self.size
        self._served: list[list[Array]] = [[np.empty(0, int)] for _ in self.systems]

        first = 0
        for dataset, systems, start in zip(datasets, self.by_dataset, self.data_starts, strict=False):
            own = range(first, first := first + len(systems))
            entries = [
                self._add(reading, index, own, _match(reading, dataset.survey, start))
                for index in own
                for reading in self.systems[index].readings
            ]
            _check_cover(dataset, np.concatenate([np.empty(0, int), *entries]) - start)
        self.local = scipy.sparse.vstack(self._local, format="csr")
        """K, sparse."""
        self._extension = None
        if len(self._sums) > 1:
            self._extension = scipy.sparse.vstack(
                [scipy.sparse.eye_array(self.size), *self._sums], format="csr"
            )
        del self._local, self._sums
        self.entries = [np.unique(np.concatenate(each)) for each in self._served]
        """For each system, the entries of the data vector that depend on it."""
        self.part_of, self.parts = _independent_parts(self.entries, self.data_starts[-1])
        """The data in parts that share no system, and the part that each system serves."""

    def _add(self, reading: Reading, index: int, own: range, picks: Picks) -> Array:
        """Take a reading of the system `index`, one of its method's `own`, and return the entries that it covers."""
        n, columns = len(reading.receiver), []
        flat = [pick for _, each in picks for pick in each]
        entries = np.concatenate([np.empty(0, int), *(pick.entries for pick in flat)])
        self._served[index].append(entries)
        for sample in reading.samples.values():
            if isinstance(sample, WeightedSum):
                real = self._add_sum(sample, n, own, flat)
            else:
                real = np.broadcast_to(self._column(index, *sample), n)
            columns += [real, real + 1]
        for at in reading.properties.values():
            if not scipy.sparse.issparse(at):
                at = scipy.sparse.csr_array((np.ones(n), at, np.arange(n + 1)), (n, self._local[0].shape[1]))
            self._local.append(at)
            columns.append(self._next_property + np.arange(n))
            self._next_property += n
        if picks:
            self._formulas.append(_Formula(reading, np.array(columns), picks))
        return entries

    def _column(self, system: Any, source: Any, row: Any) -> Array:
        """Where the real part of a sample lies in z."""
        return self.sample_starts[system] + 2 * (
            np.asarray(source) * self._limits[1][system] + np.asarray(row)
        )

    @cached_property
    def _limits(self) -> Array:
        """Each system's number of sources, and of rows of Λ."""
        return np.array([(each.n_sources, each.sampling.shape[0]) for each in self.systems]).T

    def _add_sum(self, sample: WeightedSum, n: int, own: range, picks: Sequence[_Pick]) -> Array:
        """Add rows to W, and return where the real parts of the n sums lie beyond z."""
        try:
            weights, systems, sources, rows, pairs = np.broadcast_arrays(
                sample.weights, sample.systems, sample.sources, sample.rows, np.arange(n)[None]
            )
        except ValueError:
            raise ModemError(f"the arrays of a WeightedSum must broadcast to (terms, {n})") from None
        if not np.all((systems >= 0) & (systems < len(own))):
            raise ModemError(f"a WeightedSum names a system that is not among the method's {len(own)}")
        systems = systems + own.start
        if not all(
            np.all((at >= 0) & (at < most[systems]))
            for at, most in zip((sources, rows), self._limits, strict=True)
        ):
            raise ModemError("a WeightedSum names a source or a row of Λ that its system does not have")

        weights, systems, sources, rows, pairs = (
            each[weights != 0] for each in (weights, systems, sources, rows, pairs)
        )
        real, a, b = self._column(systems, sources, rows), weights.real, weights.imag
        terms = [
            (a, 2 * pairs, real),
            (-b, 2 * pairs, real + 1),
            (b, 2 * pairs + 1, real),
            (a, 2 * pairs + 1, real + 1),
        ]
        self._sums.append(_sparse(terms, (2 * n, self.size)).tocsr())
        for system in np.unique(systems):
            used = np.bincount(pairs[systems == system], minlength=n) > 0
            self._served[system] += [pick.entries[used[pick.pairs]] for pick in picks]
        self._next_sum += 2 * n
        return np.arange(self._next_sum - 2 * n, self._next_sum, 2)

    def _extended(self, z: Array) -> Array:
        return z if self._extension is None else self._extension @ z

    def predict(self, z: Array) -> Array:
        data, z = np.empty(self.data_starts[-1]), self._extended(z)
        for formula in self._formulas:
            for pick, output in formula.outputs(z, order=0):
                data[pick.entries] = np.broadcast_to(output, formula.columns.shape[1])[pick.pairs]
        return data

    def derivative(self, z: Array) -> Any:
        """∂d/∂z, sparse."""
        triples, z = [], self._extended(z)
        for formula in self._formulas:
            for pick, jet in formula.outputs(z, order=1):
                rows = np.broadcast_to(pick.entries, (len(formula.columns), len(pick.entries)))
                triples.append((jet.first[:, pick.pairs], rows, formula.columns[:, pick.pairs]))
        matrix = _sparse(triples, (self.data_starts[-1], len(z)))
        return matrix if self._extension is None else matrix @ self._extension

    def curvature(self, z: Array, weights: Array) -> Any:
        """Σ weights_i ∂²d_i/∂z², sparse."""
        triples, z = [], self._extended(z)
        for formula in self._formulas:
            count, n = formula.columns.shape
            total = np.zeros((count, count, n))
            for pick, jet in formula.outputs(z, order=2):
                summed = np.bincount(pick.pairs, weights[pick.entries], n)
                total += np.where(summed != 0, jet.second, 0) * summed
            triples.append((total, *np.broadcast_arrays(formula.columns[:, None], formula.columns)))
        matrix = _sparse(triples, (len(z), len(z)))
        return matrix if self._extension is None else self._extension.T @ matrix @ self._extension


def _sparse(triples: Sequence[tuple[Array, ...]], shape: tuple[int, int]) -> Any:
    values, rows, columns = (np.concatenate([triple[at].ravel() for triple in triples]) for at in range(3))
    return scipy.sparse.coo_array((values, (rows, columns)), shape)


def _match(reading: Reading, survey: Survey, start: int) -> Picks:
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


def _independent_parts(entries: Sequence[Array], n_data: int) -> tuple[Array, list[Array]]:
    """Join the systems that serve the same data. Returns each system's part, and each part's entries."""
    if sum(map(len, entries)) == n_data:
        return np.arange(len(entries)), list(entries)
    columns, starts = np.concatenate(entries), np.cumsum([0, *map(len, entries)])
    serves = scipy.sparse.csr_array((np.ones(len(columns)), columns, starts), (len(entries), n_data))
    count, part_of = scipy.sparse.csgraph.connected_components(serves @ serves.T, directed=False)
    return part_of, [np.unique(serves[part_of == part].indices) for part in range(count)]
