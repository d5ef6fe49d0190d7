"""A survey predicted on a smaller grid for each of its transmitters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from modem_core.contracts import (
    Array,
    Group,
    Model,
    Reading,
    Reducible,
    Reduction,
    Survey,
    System,
    WeightedSum,
)
from modem_core.engine.dataset import Dataset

_COLUMNS = ("data_type", "receiver", "component", "imaginary", "values", "errors", "lines")


def reduce(dataset: Dataset, model: Model, fineness: int) -> Dataset:
    """The dataset as its method would reduce it near a model, or else as it is."""
    if not isinstance(dataset.method, Reducible):
        return dataset
    near = dataset.forward_model(model)[0]
    found = dataset.method.reductions(near, dataset.survey, fineness)
    return Reduced(**vars(dataset), reductions=found, near=near) if found else dataset


@dataclass(frozen=True, kw_only=True)
class Reduced(Dataset):
    reductions: Sequence[Reduction]
    near: Model
    """On the forward grid. Methods take it for their prior, and so fit their padding to it."""

    def _systems(self, model: Model, group: Group | None) -> Sequence[System]:
        systems: list[System] = []
        for transmitters, grid, method in self.reductions:
            chosen, first = np.asarray(transmitters), len(systems)
            part = Dataset(method, _of_transmitters(self.survey, chosen), self.solver, grid=grid)
            systems += [
                replace(system, readings=[_renumbered(each, chosen, first) for each in system.readings])
                for system in part.discretise(self.near, group)
            ]
        return systems


def _of_transmitters(survey: Survey, chosen: Array) -> Survey:
    """The data of some transmitters, with all receivers and data types."""
    place = np.full(len(survey.transmitters), -1)
    place[chosen] = np.arange(len(chosen))
    kept = place[survey.transmitter] >= 0
    return replace(
        survey,
        transmitters=tuple(survey.transmitters[each] for each in chosen),
        transmitter=place[survey.transmitter[kept]],
        **{name: getattr(survey, name)[kept] for name in _COLUMNS},
    )


def _renumbered(reading: Reading, transmitters: Array, first_system: int) -> Reading:
    samples = {
        name: replace(each, systems=each.systems + first_system) if isinstance(each, WeightedSum) else each
        for name, each in reading.samples.items()
    }
    return replace(reading, transmitter=transmitters[reading.transmitter], samples=samples)
