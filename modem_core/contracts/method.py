"""An EM method, and the files of its data."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar, NamedTuple, Protocol, runtime_checkable

from modem_core.contracts.component import Component
from modem_core.contracts.equations import System
from modem_core.contracts.model import FileFormat, Grid, Model
from modem_core.contracts.survey import DataFunctional, Receiver, Survey, Transmitter


class Method(Component):
    """States the forward problem of one kind of survey. Its options are keys of the `[[survey]]` table."""

    transmitter_type: ClassVar[type[Any]] = Transmitter
    """The frozen dataclass of its transmitters, by which they are stored; likewise `receiver_type`."""
    receiver_type: ClassVar[type[Receiver]] = Receiver

    properties: ClassVar[tuple[str, ...] | None] = None
    """The arrays of a model that it reads, so that no other is ignored in silence. None leaves them unchecked."""

    default_solver: ClassVar[str] = "direct"
    default_covariance: ClassVar[str] = "recursive"
    default_search: ClassVar[str] = "lbfgs"
    default_model_format: ClassVar[str] = "ws"
    default_data_format: ClassVar[str] = "modem"

    @abstractmethod
    def discretise(self, prior: Model, survey: Survey) -> Sequence[System]:
        """Return systems whose readings cover each datum once.

        They serve every model with the grid and the property names of `prior`.
        """

    def advise(self, prior: Model, survey: Survey) -> list[str]:
        """Return warnings about the grid and the sites, each a sentence."""
        return []


class Reduction(NamedTuple):
    """A smaller forward problem for some transmitters."""

    transmitters: Sequence[int]
    """Indices into the survey's dictionary."""
    grid: Grid
    """The model is averaged onto it."""
    method: Method
    """Discretises it, perhaps with other options."""


@runtime_checkable
class Reducible(Protocol):
    """A `Method` whose transmitters need only parts of the grid, or coarser cells, in the course of an inversion.

    The core corrects their data by occasional solves on the whole grid, and ends every run with one.
    """

    def reductions(self, model: Model, survey: Survey, fineness: int) -> Sequence[Reduction]:
        """Return problems that cover each transmitter once and suit models near this one; or none, if none pay.

        `fineness` begins at 0, and rises whenever the corrections prove to change too fast.
        """


class DataFormat(FileFormat):
    """Reads and writes surveys."""

    @abstractmethod
    def read(self, path: Path, method: Method, data_types: Mapping[str, DataFunctional]) -> Survey:
        """Read data into SI units and exp(+iωt). `data_types` are those installed for the method."""

    @abstractmethod
    def write(self, path: Path, method: Method, survey: Survey) -> None:
        """Write data, atomically."""
