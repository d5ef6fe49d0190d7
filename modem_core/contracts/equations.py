"""The forward pieces that a method states, and the solvers that invert its operator.

Every method is the same problem (Egbert & Kelbert 2012, eq. 27 and 41):

    S e = S0 e + Σ U (π ∘ V e) = b          d = γ(Λ e, K p)

Here p is the model's vector of properties, and each π is a real function of p. The core derives all
derivatives from these pieces. Fields are complex arrays with one row per source.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np
import scipy

from modem_core.contracts.component import Component
from modem_core.jet import Array
from modem_core.maps import Map

if TYPE_CHECKING:
    from modem_core.contracts.model import Model
    from modem_core.contracts.scheduling import Group
    from modem_core.contracts.survey import Survey


@dataclass(frozen=True, eq=False)
class Coupling:
    """One term U (π ∘ V e), through which the model enters the equations.

    With a `primary` field f the unknown e is the secondary field, and the term also puts
    −U ((π − background) ∘ f) on the right-hand side.
    """

    coefficient: Map
    """π as a function of `Model.vector`. Systems that share this object share its evaluation."""
    left: Any = 1.0
    """U: a sparse matrix, or a number that stands for that multiple of the identity."""
    right: Any = 1.0
    """V, likewise."""
    primary: Callable[[slice], Array] | None = None
    """For some of the sources, V times the primary field: one row per source, one column per entry of π."""
    background: Array | float | Callable[[], Array] = 0.0
    """The π for which the primary field holds, or a function that returns it."""

    def matrix(self, coefficient: Array) -> Any:
        """Return U diag(π) V, sparse."""
        middle = scipy.sparse.diags_array(coefficient, format="csr")
        middle = self.left * middle if np.isscalar(self.left) else self.left @ middle
        return middle * self.right if np.isscalar(self.right) else middle @ self.right


@dataclass(frozen=True, eq=False)
class WeightedSum:
    """n samples, each Σ weight × Λ e over some terms: the frequencies of a time gate, or wavenumbers.

    All four broadcast to (terms, n). The terms may come from any of the method's systems, so their solves
    spread over the workers.
    """

    weights: Array
    """Real or complex."""
    systems: Array | int
    """Places in the list that `discretise` returns."""
    sources: Array | int
    rows: Array | int
    """Of each system's own Λ."""


@dataclass(frozen=True, eq=False)
class Reading:
    """What the data functionals are given at n pairs of transmitter and receiver.

    Every array has length n; a single number stands for n copies.
    """

    transmitter: Array | int
    """Indices into the survey's dictionary; likewise `receiver`."""
    receiver: Array
    samples: Mapping[str, tuple[Array | int, Array] | WeightedSum]
    """Complex values of Λ e by name, each as (sources, rows of Λ) of the reading's own system, or as a sum."""
    properties: Mapping[str, Any] = field(default_factory=dict)
    """Real values K p by name, each as indices into `Model.vector` or as a sparse K. They make Q ≠ 0."""
    fields: Callable[[dict[str, Any]], Any] = dict
    """A local formula from all those named arrays to whatever the method's functionals take."""
    data_types: Sequence[int] | None = None
    """The data types that this reading serves, as indices into the survey's dictionary; by default all."""


@dataclass(frozen=True, eq=False)
class System:
    """The equations of all sources that share one operator, usually those of one period.

    Every process builds every system, so whatever is large or slow is a function, called where it is needed.
    """

    label: str
    """Names the system in messages: 'period 10 s'."""
    stiffness: Callable[[], Any]
    """Returns S0, sparse."""
    couplings: Sequence[Coupling]
    n_sources: int
    sources: Callable[[slice], Array] | None
    """Returns b for some of the sources. None is zero, as for a secondary field."""
    sampling: Any
    """Λ, sparse: one column per unknown."""
    readings: Sequence[Reading]
    """A reading of nothing but sums may stand in any one of the systems that it draws on."""
    guess: Callable[[Operator, slice], Array] | None = None
    """Returns a starting field for an iterative solver, when no earlier field is at hand."""
    structure: Any = None
    """Whatever a specialised solver needs to know beyond the matrices, such as the mesh."""
    batch: int = 8
    """The most sources that are solved together."""

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return self.sampling.shape[1]


@runtime_checkable
class Divisible(Protocol):
    """A `Method` whose solves can be split among the ranks of a group."""

    def discretise_part(self, prior: Model, survey: Survey, group: Group) -> Sequence[System]:
        """Return the systems of `discretise`, with only the unknowns that this rank holds.

        Their structure tells the solver of the group. The solver leaves each unknown zero on all ranks but
        one, so samples and gradients are the sums of the ranks' own.
        """


@runtime_checkable
class WritesFields(Protocol):
    """A `Method` that has a file for its fields, as `modem forward --fields` asks."""

    def write_fields(
        self, path: Path, model: Model, survey: Survey, solutions: Iterable[tuple[System, Array]]
    ) -> None:
        """Write atomically. `solutions` are its systems in order, each with one field per source."""


@dataclass(frozen=True, eq=False)
class Operator:
    """S for one model: a system, with the value of π for each of its couplings."""

    system: System
    coefficients: Sequence[Array]

    def matrix(self) -> Any:
        """Assemble S as a sparse matrix."""
        terms = zip(self.system.couplings, self.coefficients, strict=True)
        return sum((coupling.matrix(coefficient) for coupling, coefficient in terms), self.system.stiffness())


class Solution(NamedTuple):
    fields: Array
    iterations: int = 0


class Inverse(Protocol):
    """S⁻¹. It is kept for as long as the model stays, so it should hold only what is dear to make again."""

    def solve(self, rhs: Array, *, transpose: bool, guess: Array | None, slack: float) -> Solution:
        """Solve S e = b, or Sᵀ e = b (not conjugated), for each row of `rhs`.

        `rhs` and `guess` may be overwritten. An iterative solver starts from `guess`, multiplies its
        tolerance by `slack`, and raises `SolveError` if it does not get there.
        """
        ...


class Solver(Component):
    """Solves the equations of a system."""

    iterative: ClassVar[bool] = True
    """Whether starting guesses are of use."""
    splits: ClassVar[bool] = False
    """Whether it solves the systems of a `Divisible` method together with the other ranks of a group."""

    @abstractmethod
    def prepare(self, operator: Operator) -> Inverse:
        """Factorise or precondition one operator."""
