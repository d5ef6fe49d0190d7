"""The data vector, with its transmitter, data type and receiver dictionaries (Kelbert et al. 2014, §3)."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np

from modem_core.contracts.component import Component
from modem_core.contracts.model import frozen
from modem_core.errors import InputError
from modem_core.jet import Array


@dataclass(frozen=True)
class Transmitter:
    """A source at one period, in seconds. A method whose sources have a geometry extends this."""

    period: float

    @property
    def omega(self) -> float:
        return 2 * np.pi / self.period


@dataclass(frozen=True)
class Receiver:
    """A place of measurement, in metres: x north, y east, z down. A method may extend this."""

    name: str
    x: float = 0.0
    y: float = 0.0
    z: float = 0.0
    latitude: float = 0.0
    longitude: float = 0.0


@dataclass(frozen=True)
class Site(Receiver):
    """A station for transfer functions. Azimuths are degrees clockwise from the grid's x axis."""

    magnetic_azimuths: tuple[float, float] = (0.0, 90.0)
    electric_azimuths: tuple[float, float] = (0.0, 90.0)
    reference: Site | None = None
    """The base station, for data types that need one."""


class DataFunctional(Component):
    """A data type: the local formula γ from the fields at a receiver to its data.

    Values are in SI units, with time going as exp(+iωt).
    """

    methods: ClassVar[tuple[str, ...]]
    """The methods whose fields it understands."""
    components: ClassVar[tuple[str, ...]]
    is_complex: ClassVar[bool] = True
    unit: ClassVar[str] = "[]"
    """The SI unit as data files spell it: `[V/m]/[T]`, `[V/m]`, `[T]` or `[]`."""
    angles: ClassVar[tuple[str, ...]] = ()
    """Components that are phases, in radians. Their residuals wrap at ±π."""
    logarithms: ClassVar[tuple[str, ...]] = ()
    """Components that are held as log10 of a magnitude."""
    needs_reference: ClassVar[bool] = False
    """Whether each datum involves a second site."""

    @abstractmethod
    def evaluate(self, fields: Any) -> Sequence[Any]:
        """Return one array over receivers per component, using arithmetic and NumPy functions only.

        The core differentiates this by calling it with stand-ins for the arrays in `fields`.
        """


class Datum(NamedTuple):
    """One row of a data file."""

    transmitter: Transmitter
    data_type: DataFunctional
    receiver: Receiver
    component: str
    value: complex = 0.0
    error: float = 0.0
    """One standard deviation, of the real and the imaginary part alike."""
    line: int = 0


@dataclass(frozen=True, eq=False)
class Survey:
    """Data as a flat real vector. A complex datum is two neighbouring entries, the real part first."""

    transmitters: tuple[Any, ...]
    data_types: tuple[DataFunctional, ...]
    receivers: tuple[Any, ...]

    transmitter: Array
    """For each entry, an index into `transmitters`; likewise `data_type`, `receiver` and `component`."""
    data_type: Array
    receiver: Array
    component: Array
    imaginary: Array
    values: Array
    errors: Array
    lines: Array
    """For each entry, its line in `path`, or 0."""

    path: Path | None = None
    notes: Mapping[str, str] = field(default_factory=dict)
    """What a file format wants back when it writes the data, such as units and sign convention."""

    @classmethod
    def of(
        cls, data: Iterable[Datum], path: Path | None = None, notes: Mapping[str, str] | None = None
    ) -> Survey:
        """Gather data. Each dictionary is in order of first appearance."""
        transmitters: dict[Transmitter, int] = {}
        receivers: dict[Receiver, int] = {}
        types: dict[str, tuple[int, DataFunctional]] = {}
        indices, numbers = [], []
        for datum in data:
            kind = datum.data_type
            key = (
                transmitters.setdefault(datum.transmitter, len(transmitters)),
                types.setdefault(kind.name, (len(types), kind))[0],
                receivers.setdefault(datum.receiver, len(receivers)),
                kind.components.index(datum.component),
                datum.line,
            )
            indices.append((*key, 0))
            numbers.append((datum.value.real, datum.error))
            if kind.is_complex:
                indices.append((*key, 1))
                numbers.append((datum.value.imag, datum.error))
        if not indices:
            raise InputError("there are no data", path)
        transmitter, data_type, receiver, component, lines, imaginary = frozen(np.transpose(indices), int)
        values, errors = frozen(np.transpose(numbers))
        return cls(
            tuple(transmitters),
            tuple(kind for _, kind in types.values()),
            tuple(receivers),
            transmitter,
            data_type,
            receiver,
            component,
            frozen(imaginary, bool),
            values,
            errors,
            lines,
            path,
            notes or {},
        )

    def __len__(self) -> int:
        return len(self.values)

    def data(self) -> Iterator[Datum]:
        """Yield the data one by one, as `of` takes them."""
        columns = (self.transmitter, self.data_type, self.receiver, self.component, self.errors, self.lines)
        starts, values = np.flatnonzero(~self.imaginary), self.values.tolist()
        for at, tx, index, rx, component, error, line in zip(
            starts.tolist(), *(column[starts].tolist() for column in columns), strict=True
        ):
            kind = self.data_types[index]
            value = complex(values[at], values[at + 1]) if kind.is_complex else values[at]
            name = kind.components[component]
            yield Datum(self.transmitters[tx], kind, self.receivers[rx], name, value, error, line)

    def with_values(self, values: Array, errors: Array | None = None) -> Survey:
        """Return the same survey with other numbers."""
        return replace(self, values=frozen(values), errors=self.errors if errors is None else frozen(errors))

    def residuals(self, predicted: Array) -> Array:
        """Return predicted minus observed, with phases wrapped into ±π."""
        difference = predicted - self.values
        for index, kind in enumerate(self.data_types):
            for name in kind.angles:
                phase = (self.data_type == index) & (self.component == kind.components.index(name))
                difference[phase] = (difference[phase] + np.pi) % (2 * np.pi) - np.pi
        return difference

    def rms(self, predicted: Array) -> float:
        """The root mean square of the residuals, each divided by its error."""
        return float(np.sqrt(np.mean((self.residuals(predicted) / self.errors) ** 2)))

    def fault(self, entry: int, cause: str) -> InputError:
        """Return the error for one entry, naming its file, line, site, component and period."""
        site = self.receivers[self.receiver[entry]].name
        component = self.data_types[self.data_type[entry]].components[self.component[entry]]
        period = self.transmitters[self.transmitter[entry]].period
        where = f"site {site}, {component} at {period:g} s"
        return InputError(f"{where}: {cause}", self.path, int(self.lines[entry]) or None)

    def receiver_fault(self, receiver: int, cause: str) -> InputError:
        """Return the error for one receiver, naming the first line on which it appears."""
        line = int(self.lines[np.argmax(self.receiver == receiver)])
        return InputError(f"site {self.receivers[receiver].name} {cause}", self.path, line or None)
