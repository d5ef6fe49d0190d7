"""Global data as a CSV table."""

from collections.abc import Mapping
from pathlib import Path

from modem_core.contracts import DataFormat, DataFunctional, Method, Receiver, Survey
from modem_core.formats.table import Columns, write_table
from modem_core.formats.text import Decimal, Encoding
from modem_global_sph.formats.rows import Rows, file_unit
from modem_global_sph.sources import ExternalSource, harmonic_of

_TABLE = Columns(
    required=("period_s", "site", "latitude", "longitude", "component", "real", "imag", "error"),
    optional=("degree", "order"),
    names=("site",),
    aliases={"latitude_deg": "latitude", "longitude_deg": "longitude", "imaginary": "imag"},
)


class Table(DataFormat):
    """A CSV table of global data: C and D in km, X, Y and Z in nT, with time as exp(+iωt)."""

    name = "global_csv"
    methods = ("global_sph",)

    decimal: Decimal = None
    encoding: Encoding = None

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return {"period_s", "latitude"} <= _TABLE.found_in(path)

    def read(self, path: Path, method: Method, data_types: Mapping[str, DataFunctional]) -> Survey:
        table = _TABLE.read(path, self.decimal, self.encoding)
        rows = Rows(table.file, data_types)
        for row in table:
            degree = row.number("degree") if "degree" in table.columns else 1
            order = row.number("order") if "order" in table.columns else 0
            if (degree, order) != (round(degree), round(order)):
                raise row.fault("the source's degree and order must be whole numbers")
            source = ExternalSource(row.number("period_s"), int(degree), int(order))
            site = Receiver(
                row.text("site", ""), latitude=row.number("latitude"), longitude=row.number("longitude")
            )
            value = complex(row.number("real"), row.number("imag"))
            rows.add(source, site, row.text("component"), value, row.number("error"))
        return rows.survey()

    def write(self, path: Path, method: Method, survey: Survey) -> None:
        table: list[list[str | float]] = []
        for source, kind, site, component, value, error, _ in survey.data():
            numbers = [float(f"{part / file_unit(kind):.10g}") for part in (value.real, value.imag, error)]
            table.append(
                [
                    source.period,
                    site.name,
                    site.latitude,
                    site.longitude,
                    component,
                    *numbers,
                    *harmonic_of(source),
                ]
            )
        write_table(path, [*_TABLE.required, *_TABLE.optional], table)
