"""Global data as a CSV table."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path

from modem_core.contracts import DataFormat, DataFunctional, Method, Receiver, Survey
from modem_core.files import write_text
from modem_core.formats.text import TextFile, first_words, shown
from modem_global_sph.formats.rows import Rows, file_unit
from modem_global_sph.sources import ExternalSource, harmonic_of

_REQUIRED = ("period_s", "site", "latitude", "longitude", "component", "real", "imag", "error")
_OPTIONAL = {"degree": "1", "order": "0"}


class Table(DataFormat):
    """A CSV table of global data: C and D in km, X, Y and Z in nT, with time as exp(+iωt)."""

    name = "global_csv"
    methods = ("global_sph",)

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return any({"period_s", "latitude"} <= set(map(str.lower, words)) for words in first_words(path, 1))

    def read(self, path: Path, method: Method, data_types: Mapping[str, DataFunctional]) -> Survey:
        text = TextFile.read(path)
        if next(text.content(), None) is None:
            raise text.fault("there are no data")
        delimiter = max(",;\t", key=text.lines[text.line - 1].count)
        names = _columns(text, delimiter)

        def number(name: str) -> float:
            # Where commas do not part the fields, a spreadsheet may have used them as decimal marks.
            return text.number(row[name] if delimiter == "," else row[name].replace(",", "."), name)

        rows = Rows(text, data_types)
        for _ in text.content():
            fields = _fields(text, delimiter)
            if len(fields) != len(names):
                raise text.fault(f"this row has {len(fields)} fields, and the heading has {len(names)}")
            row = _OPTIONAL | dict(zip(names, fields, strict=True))
            degree, order = number("degree"), number("order")
            if (degree, order) != (round(degree), round(order)):
                raise text.fault("the source's degree and order must be whole numbers")
            source = ExternalSource(number("period_s"), int(degree), int(order))
            site = Receiver(row["site"], latitude=number("latitude"), longitude=number("longitude"))
            rows.add(source, site, row["component"], complex(number("real"), number("imag")), number("error"))
        return rows.survey()

    def write(self, path: Path, method: Method, survey: Survey) -> None:
        text = io.StringIO()
        table = csv.writer(text, lineterminator="\n")
        table.writerow([*_REQUIRED, *_OPTIONAL])
        for source, kind, site, component, value, error, _ in survey.data():
            numbers = [f"{part / file_unit(kind):.10g}" for part in (value.real, value.imag, error)]
            where = [float(source.period), site.name, float(site.latitude), float(site.longitude)]
            table.writerow([*where, component, *numbers, *harmonic_of(source)])
        write_text(path, text.getvalue())


def _fields(text: TextFile, delimiter: str) -> list[str]:
    try:
        fields = next(csv.reader([text.lines[text.line - 1]], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise text.fault(str(error)) from error
    return [field.strip() for field in fields]


def _columns(text: TextFile, delimiter: str) -> list[str]:
    names = [name.lower() for name in _fields(text, delimiter)]
    if missing := [name for name in _REQUIRED if name not in names]:
        raise text.fault(f"the heading lacks the columns {', '.join(missing)}")
    for name in names:
        if name not in (*_REQUIRED, *_OPTIONAL) or names.count(name) > 1:
            raise text.fault(f"the column {shown(name)} is unknown or is there twice")
    return names
