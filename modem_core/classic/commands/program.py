"""What tells one of ModEM's programs from the other, and what a user asks of it."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

VERBOSITIES = ("none", "result", "compact", "regular", "full", "debug")


class Air(NamedTuple):
    """The air layers that a forward control file asks for. Lengths are in m."""

    method: Literal["fixed height", "mirror", "read from file"]
    layers: int
    height: float = 0.0
    """Of all the air for `fixed height`; the least for the top layer for `mirror`."""
    growth: float = 1.0
    thicknesses: tuple[float, ...] = ()


@dataclass(frozen=True)
class Program:
    """One of ModEM's programs, as a method's package describes it."""

    name: str
    method: str
    dimensions: Literal[2, 3]
    data_types: tuple[str, ...]
    """In the order in which ModEM numbers them."""
    air_options: Callable[[Any, Air], Mapping[str, Any]] | None = None
    """The method's options for some air above a grid. Without it the program has no forward control."""
    nested_option: str | None = None
    """The method's option for a file of nested boundary values."""
    source_of: Callable[[Any], Hashable] | None = None
    """What else of a data type, besides the period, tells ModEM's transmitters apart."""
    source_classes: tuple[str, ...] = ("",)
    """As the file of the Jacobian lists them, the method's own first."""


@dataclass(frozen=True)
class Request:
    """One command line."""

    program: Program
    arguments: Mapping[str, str]
    """By the names in the usage text. Those left out, or given as a placeholder, are absent."""
    verbosity: str = "regular"
    options: Mapping[str, str] | None = None
    """Of the text formats."""
    workers: int | None = None
    flags: frozenset[str] = frozenset()

    def at_least(self, verbosity: str) -> bool:
        return VERBOSITIES.index(self.verbosity) >= VERBOSITIES.index(verbosity)

    def say(self, line: str, verbosity: str = "result") -> None:
        if self.at_least(verbosity):
            print(line, flush=True)
