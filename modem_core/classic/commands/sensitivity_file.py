"""The file of ModEM's job -J: Fortran records, in SI units and for ln σ. Complex data are for exp(−iωt).

After the dictionaries come the transmitters, in each its data types, in each its sites, and for each of those
one model-shaped row per real number of the data type.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from modem_core.classic.commands.program import Program
from modem_core.classic.formats.records import Records
from modem_core.contracts import AIR_CONDUCTIVITY, DataFunctional, Datum, Survey
from modem_core.engine.jacobian import Jacobian
from modem_core.errors import InputError
from modem_core.files import atomic
from modem_core.runs.run import Run


def in_file_order(program: Program, survey: Survey) -> Survey:
    """The survey in the order of the file's rows, with every component of each type that a site has."""
    for kind in survey.data_types:
        if kind.name not in program.data_types:
            raise InputError(f"ModEM's file has no place for {kind.name}; use `modem jacobian`", survey.path)
    columns = (survey.transmitter, survey.data_type, survey.receiver)
    lines = dict(
        zip(zip(*(column.tolist() for column in columns), strict=True), survey.lines.tolist(), strict=True)
    )
    sources: dict[Any, int] = {}
    for tx, index, _ in lines:
        sources.setdefault(_source(program, survey.transmitters[tx], survey.data_types[index]), len(sources))

    def rank(key: tuple[int, ...]) -> tuple[int, int, int]:
        kind = survey.data_types[key[1]]
        return (
            sources[_source(program, survey.transmitters[key[0]], kind)],
            program.data_types.index(kind.name),
            key[2],
        )

    data = (
        Datum(
            survey.transmitters[tx],
            survey.data_types[index],
            survey.receivers[rx],
            name,
            line=lines[tx, index, rx],
        )
        for tx, index, rx in sorted(lines, key=rank)
        for name in survey.data_types[index].components
    )
    return Survey.of(data, survey.path)


def _source(program: Program, transmitter: Any, kind: DataFunctional) -> Any:
    return transmitter, program.source_of and program.source_of(kind)


def write_sensitivity(path: Path, program: Program, run: Run) -> None:
    """Write J for a run whose survey is `in_file_order`. Rows go to the file as they come."""
    survey, prior = run.surveys[0], run.prior
    if list(prior.properties) != ["conductivity"]:
        raise InputError("ModEM's file holds only isotropic models; use `modem jacobian`")
    signs = np.where(survey.imaginary, -1.0, 1.0)

    mapping = run.parametrisation.map.linearise(run.parametrisation.parameters.vector)
    with run.simulation() as simulation, atomic(path) as scratch, scratch.open("wb") as file:
        places = list(_lay_out(Records(file), program, survey, prior.grid))
        jacobian = Jacobian(simulation.solve(mapping.value), mapping, np.ones(len(survey)), prior.size)
        for entries, rows in jacobian.blocks():
            for entry, row in zip(entries, rows, strict=True):
                file.seek(places[entry])
                file.write((signs[entry] * row).reshape(prior.grid.shape).astype("<f8").tobytes("F"))


def _lay_out(records: Records, program: Program, survey: Survey, grid: Any) -> Iterator[int]:
    """Write all but the rows of J, and yield the place of each."""
    in_3d = program.dimensions == 3
    by_source = groupby(survey.data(), lambda datum: _source(program, datum.transmitter, datum.data_type))
    sources = [list(data) for _, data in by_source]
    sites = {site: number for number, site in enumerate(survey.receivers, start=1)}
    _dictionaries(records, program, len(survey), [data[0].transmitter.period for data in sources], sites)

    records.pack("i", len(sources))
    for source, data in enumerate(sources, start=1):
        types = [list(each) for _, each in groupby(data, lambda datum: datum.data_type.name)]
        records.pack("i", len(types))
        for of_type in types:
            kind = of_type[0].data_type
            number, rows = (
                program.data_types.index(kind.name) + 1,
                len(kind.components) * (1 + kind.is_complex),
            )
            records.pack("i", len(of_type) // len(kind.components))
            for datum in of_type[:: len(kind.components)]:
                if in_3d:
                    records.text(
                        f"Sensitivity for tx={source:4}; dataType={number:4}; rx={sites[datum.receiver]:4}"
                    )
                    records.pack("i", rows)
                for _ in range(rows):
                    yield _model(records, in_3d, grid)


def _dictionaries(
    records: Records, program: Program, size: int, periods: list[float], sites: dict[Any, int]
) -> None:
    in_3d = program.dimensions == 3
    records.text(" Sensitivity Matrix")
    records.pack("i", size)
    records.pack("i", -1)
    # All transmitters, and then those of each class. Ours are all of the first.
    classes = program.source_classes
    records.pack(f"{1 + len(classes)}i", len(periods), len(periods), *[0] * (len(classes) - 1))
    for name in classes:
        records.text(f"Transmitter Dictionary: {name}")
        for number, period in enumerate(periods if name == classes[0] else (), start=1):
            records.pack("idi", number, period, 2 if in_3d else 1)

    records.text("Receiver Dictionary")
    records.pack("i", len(sites))
    for site, number in sites.items():
        if in_3d:
            records.pack("i3d2i", number, site.x, site.y, site.z, 3, 8)
        else:
            records.pack("i2d", number, site.y, site.z)
        records.text(f"{site.name:20.20}{site.latitude:9.3f}{site.longitude:9.3f}", 38)


def _model(records: Records, in_3d: bool, grid: Any) -> int:
    air = np.log(AIR_CONDUCTIVITY)
    records.text("LOGE")
    if in_3d:
        records.pack("3i", *grid.shape)
        for widths in grid.widths:
            records.array(widths)
        records.pack("d", air)
    else:
        records.pack("2i", *grid.shape[1:])
    place = records.gap(8 * int(np.prod(grid.shape)))
    if not in_3d:
        records.pack("d", air)
    return place
