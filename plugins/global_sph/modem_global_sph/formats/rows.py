"""Gathering the rows of a data file into a survey, with the checks that both data formats need."""

from collections.abc import Mapping

from modem_core.contracts import DataFunctional, Datum, Receiver, Survey
from modem_core.formats.text import TextFile, shown
from modem_global_sph.sources import NANOTESLA, ExternalSource

_FILE_UNITS = {"[m]": 1e3, "[T]": NANOTESLA}


def file_unit(data_type: DataFunctional) -> float:
    """Files give responses in km and fields in nT."""
    return _FILE_UNITS.get(data_type.unit, 1.0)


class Rows:
    """Each fault names the line that the file's cursor is on."""

    def __init__(self, text: TextFile, data_types: Mapping[str, DataFunctional]) -> None:
        self.text = text
        self._types = {name.upper(): (kind, name) for kind in data_types.values() for name in kind.components}
        self._sites: dict[str, Receiver] = {}
        self._data: dict[tuple[ExternalSource, str, str], Datum] = {}

    def add(
        self, source: ExternalSource, site: Receiver, component: str, value: complex, error: float
    ) -> None:
        """`value` and `error` are in the file's units."""
        fault = self.text.fault
        if component.upper() not in self._types:
            raise fault(f"unknown component {shown(component)}; these are known: {', '.join(self._types)}")
        if source.period <= 0:
            raise fault("the period must be positive")
        if error < 0:
            raise fault("the error cannot be negative")
        if abs(site.latitude) > 90:
            raise fault(f"the latitude is {site.latitude:g}°")
        if self._sites.setdefault(site.name, site) != site:
            raise fault(f"the site {shown(site.name)} is somewhere else in an earlier row")

        kind, component = self._types[component.upper()]
        if earlier := self._data.get((source, site.name, component)):
            raise fault(f"this datum is already on line {earlier.line}")
        unit = file_unit(kind)
        datum = Datum(source, kind, site, component, unit * value, unit * error, self.text.line)
        self._data[source, site.name, component] = datum

    def survey(self) -> Survey:
        return Survey.of(self._data.values(), self.text.path)
