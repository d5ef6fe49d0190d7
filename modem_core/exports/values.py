"""What the writers of models are given."""

from typing import NamedTuple

from modem_core.contracts import Array

UNPLACED = "in metres from the grid's origin; --origin LAT LON places it on the Earth"


class Field(NamedTuple):
    name: str
    title: str
    unit: str
    cells: Array
    """Oriented as by `View`, with NaN in the air."""
