"""ModEM's list format for MT data. The installed data types say what its rows hold."""

from __future__ import annotations

import logging
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import Field

from modem_core.classic.formats import orientation, rho_phase, site_rows
from modem_core.classic.formats.blocks import Block, Header, listing, merged_periods, unrepeated
from modem_core.classic.formats.dialects import BlockFormat
from modem_core.classic.formats.orientation import HeaderAngle
from modem_core.classic.formats.resistivity import Digits
from modem_core.classic.formats.site_rows import Rows
from modem_core.contracts import Array, DataFunctional, Method, Site, Survey, Transmitter
from modem_core.contracts.model import frozen
from modem_core.errors import InputError
from modem_core.formats.text import TextFile, exact, shown

__all__ = ["ModemData"]

log = logging.getLogger(__name__)


class ModemData(BlockFormat):
    """ModEM's data file for 2-D and 3-D MT."""

    name = "modem"

    header_angle: HeaderAngle = None
    rho_phase: Literal["main", "older", "ln"] | None = Field(
        None, description="which of ModEM's forms of Off_Diagonal_Rho_Phase a file has, if it does not show"
    )
    digits: Digits = 9

    def read(self, path: Path, method: Method, data_types: Mapping[str, DataFunctional]) -> Survey:
        text, blocks = self.blocks(path, data_types)
        sites: dict[Site, int] = {}
        kinds: dict[str, int] = {}
        notes: dict[str, str] = {}
        parts = []
        for block in blocks:
            header = block.header(text, data_types)
            rows = site_rows.read_rows(text, header, block.rows, sites)
            form = self._form(text, block, header, rows)
            kind = np.full(len(block.rows), kinds.setdefault(header.data_type.name, len(kinds)))
            numbers = np.c_[_inwards(text, block, header, form, rows), np.full(len(kind), header.angle)]
            parts.append((rows.periods, np.c_[kind, rows.receiver, rows.component], numbers, block.rows))
            own = {"rho_phase": form} if listing(header.data_type).shifted_phases else {}
            notes = header.notes() | own | notes
        periods, keys, numbers, lines = (np.concatenate(column) for column in zip(*parts, strict=True))

        merged = merged_periods(periods.tolist())
        index: dict[float, int] = {}
        keys = np.c_[[index.setdefault(merged[period], len(index)) for period in periods.tolist()], keys]
        keep = unrepeated(text, keys, numbers[:, :3], lines, self.duplicates)
        _warn_of_moved_sites(path, sites)

        # A complex row makes two entries.
        types = tuple(data_types[name] for name in kinds)
        row = np.repeat(keep, np.array([1 + kind.is_complex for kind in types])[keys[keep, 1]])
        imaginary = np.r_[False, row[1:] == row[:-1]]
        transmitter, data_type, receiver, component = frozen(keys[row].T, int)
        survey = Survey(
            transmitters=tuple(map(Transmitter, index)),
            data_types=types,
            receivers=tuple(sites),
            transmitter=transmitter,
            data_type=data_type,
            receiver=receiver,
            component=component,
            imaginary=frozen(imaginary, bool),
            values=frozen(numbers[row, imaginary.astype(int)]),
            errors=frozen(numbers[row, 2]),
            lines=frozen(lines[row], int),
            path=path,
            notes=notes,
        )
        return orientation.with_angles(survey, numbers[row, 3], self.header_angle)

    def _form(self, text: TextFile, block: Block, header: Header, rows: Rows) -> str:
        kind = header.data_type
        if not listing(kind).shifted_phases:
            return "main"
        stated = re.search(rf"rho_phase = ({'|'.join(rho_phase.FORMS)})", " ".join(block.comments[-2:]))
        evident = rho_phase.evident_form(kind, rows.component, rows.numbers[:, 0])
        form = stated[1] if stated else self.rho_phase or evident
        if form is None:
            raise text.fault(rho_phase.QUESTION, block.opening[0])
        return form

    @classmethod
    def holds(cls, content: Survey) -> bool:
        return all(hasattr(each, "period") for each in content.transmitters)

    def content(self, path: Path, survey: Survey) -> str:
        angles = orientation.header_angles(survey)
        return "".join(
            self._block(survey, (survey.data_type == index) & (angles == angle), angle)
            for index, angle in np.unique(np.c_[survey.data_type, angles], axis=0).tolist()
        )

    def _block(self, survey: Survey, entries: Array, angle: float) -> str:
        at = np.flatnonzero(entries & ~survey.imaginary)
        kind = survey.data_types[survey.data_type[at[0]]]
        transmitter, receiver, component = survey.transmitter[at], survey.receiver[at], survey.component[at]
        sites = {each: _as_site(survey, each, kind) for each in np.unique(receiver).tolist()}
        periods = {
            each: _period(survey.transmitters[each].period) for each in np.unique(transmitter).tolist()
        }

        # mtpy skips rows with azimuths, so they are written only if the header's angle cannot stand for them.
        turn = orientation.turn(survey, angle)
        azimuths = {
            each: site_rows.azimuths(orientation.turned(site, -turn), kind) for each, site in sites.items()
        }
        plain = set(azimuths.values()) == {(0, 90) * 2}
        header = Header.from_notes(kind, survey.notes, angle)
        columns = site_rows.column_names(kind)
        if not plain:
            columns += " HxAzi HyAzi " + ("Ref_HxAzi Ref_HyAzi" if kind.needs_reference else "ExAzi EyAzi")

        values, errors = survey.values[at], survey.errors[at]
        if kind.is_complex:
            imaginary = survey.values[at + 1] * (-1 if header.minus else 1)
            numbers = np.c_[values, imaginary, errors] / header.factor
        else:
            form = "main"
            if listing(kind).shifted_phases:
                form = survey.notes.get("rho_phase") or self.rho_phase or form
                columns += f" (rho_phase = {form})"
            numbers = np.transpose(rho_phase.outwards(header, form, component, values, errors))

        places = {
            each: " ".join(
                site_rows.place(part) for part in (site, site.reference)[: 1 + kind.needs_reference]
            )
            for each, site in sites.items()
        }
        ends = {each: "" if plain else "".join(f" {exact(a):>8}" for a in azimuths[each]) for each in sites}
        row = "%s %s %s" + f" % .{self.digits - 1}E" * numbers.shape[1] + "%s\n"
        table = zip(
            transmitter.tolist(), receiver.tolist(), component.tolist(), numbers.tolist(), strict=True
        )
        body = [
            row % (periods[tx], places[rx], kind.components[c], *own, ends[rx]) for tx, rx, c, own in table
        ]
        return header.text(columns, len(periods), len(sites)) + "".join(body)


def _inwards(text: TextFile, block: Block, header: Header, form: str, rows: Rows) -> Array:
    """Real part, imaginary part and error of each row, in SI units and exp(+iωt)."""
    if not header.data_type.is_complex:
        values, errors = rho_phase.inwards(
            header, form, rows.component, rows.numbers[:, 0], rows.numbers[:, 1]
        )
        for good, cause in (
            (np.isfinite(values), "the value must be positive, as its logarithm is taken"),
            (errors >= 0, 'with rho_phase = "older" the error is a factor, so it cannot be below 1'),
        ):
            if not good.all():
                raise text.fault(cause, block.rows[np.argmin(good)])
        return np.c_[values, np.zeros(len(values)), errors]

    numbers = rows.numbers * header.factor * [1, -1 if header.minus else 1, 1]
    # Where mtpy writes 'ohm' it converts the values but not the errors, which are then 796 times too large.
    if block.entry(text, 2) == "ohm":
        sizes, errors = np.hypot(rows.numbers[:, 0], rows.numbers[:, 1]), rows.numbers[:, 2]
        if np.mean((errors > 3 * sizes) & (sizes > 0) & (errors < 1e9)) > 0.75:
            log.warning(
                "%s: the values are in Ohm, but the errors are read as [mV/km]/[nT], as mtpy leaves them",
                text.path,
            )
            numbers[:, 2] = errors * 1e3
    return numbers


def _warn_of_moved_sites(path: Path, sites: Mapping[Site, int]) -> None:
    places = dict.fromkeys((site.name, site.x, site.y, site.z) for site in sites)
    moved = [name for name, count in Counter(name for name, *_ in places).items() if count > 1]
    if moved:
        more = f" (and {len(moved) - 1} more)" * (len(moved) > 1)
        log.warning(
            "%s: site %s%s has several positions; each row keeps its own", path, shown(moved[0]), more
        )


def _as_site(survey: Survey, index: int, kind: DataFunctional) -> Any:
    site = survey.receivers[index]
    if not isinstance(site, Site):
        site = Site(site.name, site.x, site.y, site.z, site.latitude, site.longitude)
    if kind.needs_reference and site.reference is None:
        raise InputError(f"site {site.name} has no reference site, which {kind.name} needs")
    return site


def _period(period: float) -> str:
    return np.format_float_scientific(period, min_digits=6, exp_digits=2).upper()
