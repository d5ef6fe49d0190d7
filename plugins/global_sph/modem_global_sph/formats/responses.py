"""ModEM's global response files (.cdat, .ddat), with its lists of sites (.coords) and periods (.per)."""

import logging
from collections.abc import Mapping
from itertools import product
from pathlib import Path
from typing import Literal

from pydantic import Field

from modem_core.contracts import DataFormat, DataFunctional, InputPath, Method, Receiver, Survey
from modem_core.errors import InputError
from modem_core.files import write_text
from modem_core.formats.text import Encoding, TextFile, first_words, shown, to_number
from modem_global_sph.formats.rows import Rows, file_unit
from modem_global_sph.sources import DAY, ExternalSource, harmonic_of

logger = logging.getLogger(__name__)

_COLUMNS = "days code longitude latitude real imag error"


class ResponseFile(DataFormat):
    """ModEM's global .cdat and .ddat: C or D in km. With `periods`, a .coords file serves as a template."""

    name = "global_cdat"
    methods = ("global_sph",)

    response: Literal["C", "D"] | None = Field(
        None, description="by default D if the file ends in .ddat or .dout or begins '# D-responses', else C"
    )
    sites: InputPath | None = Field(
        None, description=".coords file: its places replace those in the rows, and other sites are left out"
    )
    periods: InputPath | None = Field(
        None, description=".per file: its periods replace those within 1 %, and others are left out"
    )
    encoding: Encoding = None

    @classmethod
    def recognises(cls, path: Path) -> bool:
        rows = first_words(path, 3)[-1:]
        return any(len(row) == 7 and None not in map(to_number, [row[0], *row[2:]]) for row in rows)

    def read(self, path: Path, method: Method, data_types: Mapping[str, DataFunctional]) -> Survey:
        text = TextFile.read(path, encoding=self.encoding)
        is_d = path.suffix.lower() in (".ddat", ".dout") or text.lines[0].startswith("# D-responses")
        response, rows = self.response or "CD"[is_d], Rows(text, data_types)
        periods = read_periods(self.periods) if self.periods else None

        _skip_comments(text, 2)
        start = text.line
        is_site_list = len(text.next_words("any data")) == 1
        text.line = start
        if not is_site_list:
            self._read_rows(text, rows, response, periods)
        elif periods:
            for period, site in product(periods, _read_sites(text).values()):
                rows.add(ExternalSource(period), site, response, 0, 0)
        else:
            raise InputError("a list of sites needs the format's option `periods`", path)
        return rows.survey()

    def _read_rows(self, text: TextFile, rows: Rows, response: str, periods: list[float] | None) -> None:
        sites = _read_sites(TextFile.read(self.sites, encoding=self.encoding)) if self.sites else None
        # ModEM's predictions end in a squared misfit, which is no error bar.
        has_errors, skipped = text.path.suffix.lower() not in (".cout", ".dout"), []
        for line in text.content():
            words = text.words(line, name_at=1)
            if len(words := [*words[:2], *text.separate(words[2:])]) != 7:
                raise text.fault(f"expected the 7 columns {_COLUMNS}")
            text.check_name(code := words.pop(1))
            days, longitude, latitude, real, imaginary, error = (
                text.number(word, _COLUMNS) for word in words
            )

            site = sites.get(code) if sites else Receiver(code, latitude=latitude, longitude=longitude)
            period = min(periods or [DAY * days], key=lambda each: abs(each - DAY * days))
            if site is None or abs(period - DAY * days) > 0.01 * abs(period):
                skipped.append(line)
            else:
                rows.add(ExternalSource(period), site, response, complex(real, imaginary), error * has_errors)
        if skipped:
            message = "%s: %d rows are left out, the first on line %d, as their site or period is not listed"
            logger.warning(message, text.path, len(skipped), skipped[0])

    def write(self, path: Path, method: Method, survey: Survey) -> None:
        data = list(survey.data())
        kinds = {(datum.component, harmonic_of(datum.transmitter)) for datum in data}
        if kinds not in ({("C", (1, 0))}, {("D", (1, 0))}):
            raise InputError(
                f"'{self.name}' holds only C or only D, of the zonal dipole; use 'global_csv'", path
            )

        lines = [f"# {data[0].component}-responses in km", f"# {_COLUMNS}"]
        for source, kind, site, _, value, error, _ in data:
            if TextFile(path, f"0 {site.name}", "point").words(1) != ["0", site.name]:
                raise InputError(f"'{self.name}' cannot hold the site name {shown(site.name)}", path)
            numbers = "".join(f" {part / file_unit(kind):16.10g}" for part in (value.real, value.imag, error))
            place = f"{site.longitude:12.10g} {site.latitude:12.10g}"
            lines.append(f"{source.period / DAY:12.12g} {site.name:>8} {place}{numbers}")
        write_text(path, "\n".join(lines) + "\n")


def read_periods(path: Path) -> list[float]:
    """Return the periods of a .per file, in s."""
    text = TextFile.read(path)
    days = text.numbers(_count(text, "periods"), "the periods")
    text.require(days > 0, "the periods must be positive")
    return list(dict.fromkeys((DAY * days).tolist()))


def _read_sites(text: TextFile) -> dict[str, Receiver]:
    sites: dict[str, Receiver] = {}
    for _ in range(_count(text, "sites")):
        code, *words = text.next_words("all its sites")
        if len(words) < 2:
            raise text.fault("expected a site's code, colatitude and longitude")
        colatitude, longitude = (text.number(word, "a coordinate") for word in words[:2])
        if not 0 <= colatitude <= 180:
            raise text.fault(f"the colatitude is {colatitude:g}°")
        text.check_name(code)
        if code in sites:
            raise text.fault(f"the site {shown(code)} is listed twice")
        sites[code] = Receiver(code, latitude=90 - colatitude, longitude=longitude)
    return sites


def _count(text: TextFile, what: str) -> int:
    _skip_comments(text, 1)
    count = text.integers(1, f"the number of {what}")
    text.require(count > 0, f"there must be some {what}")
    return int(count[0])


def _skip_comments(text: TextFile, most: int) -> None:
    """ModEM takes the first lines as comments whether or not they are marked."""
    while text.line < min(most, len(text.lines)):
        if to_number((text.lines[text.line].split() or [""])[0]) is not None:
            return
        text.line += 1
