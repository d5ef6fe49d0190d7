"""ModEM's file of 2-D fields. Its Fortran records are the number of solutions, and then for each

    NODE, or NODE EARTH if it has no air; the numbers of nodes along y and z; the field at the nodes

A solution is Ex of TE or Bx of TM at one period, for exp(−iωt), and is 1 along the top.
"""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

from modem_core.classic.formats import Records
from modem_core.contracts import Array, Survey, System
from modem_core.files import atomic

_LABELS = {"TE": "NODE", "TM": "NODE EARTH"}


def write_fields(path: Path, survey: Survey, solutions: Iterable[tuple[System, Array]]) -> None:
    """Each mode and period comes where the data first have it."""
    fields = {
        (period, lattice.mode): field[0, lattice.nodes]
        for period, (system, field) in enumerate(solutions)
        for lattice in system.structure.lattices
        if lattice.joined
    }
    order = dict.fromkeys(
        (period, mode)
        for period, kind in zip(survey.transmitter.tolist(), survey.data_type.tolist(), strict=True)
        for mode in getattr(survey.data_types[kind], "modes", _LABELS)
    )
    with atomic(path) as scratch, scratch.open("wb") as file:
        records = Records(file)
        records.pack("i", len(order))
        for key in order:
            records.text(_LABELS[key[1]])
            records.pack("2i", *fields[key].shape)
            records.array(fields[key].conj())
