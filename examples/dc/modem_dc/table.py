"""The data file."""

from collections.abc import Mapping
from pathlib import Path

from modem_core.contracts import DataFormat, DataFunctional, Datum, Method, Survey
from modem_core.files import write_text
from modem_core.formats.text import TextFile
from modem_dc.method import CurrentPair, Place, PotentialPair, Resistance


def measurement(
    a: Place, b: Place, m: Place, n: Place, value: float = 0, error: float = 0, line: int = 0
) -> Datum:
    name = "{:g},{:g}:{:g},{:g}".format(*m[:2], *n[:2])
    return Datum(CurrentPair(1.0, a, b), Resistance(), PotentialPair(name, *m, n=n), "R", value, error, line)


class ElectrodeTable(DataFormat):
    """One row per measurement: x, y and z (m) of A, B, M and N, then the resistance and its error (Ω)."""

    name = "electrodes"
    methods = ("dc",)

    def read(self, path: Path, method: Method, data_types: Mapping[str, DataFunctional]) -> Survey:
        text, data = TextFile.read(path), []
        for line in text.content():
            row = [text.number(word, "a measurement") for word in text.words(line)]
            if len(row) != 14:
                raise text.fault(f"expected 14 numbers, not {len(row)}")
            a, b, m, n = ((row[at], row[at + 1], row[at + 2]) for at in (0, 3, 6, 9))
            data.append(measurement(a, b, m, n, row[12], row[13], line))
        return Survey.of(data, path)

    def write(self, path: Path, method: Method, survey: Survey) -> None:
        lines = ["# Ax Ay Az Bx By Bz Mx My Mz Nx Ny Nz resistance error"]
        for tx, _, rx, _, value, error, _ in survey.data():
            numbers = (*tx.a, *tx.b, rx.x, rx.y, rx.z, *rx.n, value, error)  # type: ignore[attr-defined]
            lines.append(" ".join(f"{number:.9g}" for number in numbers))
        write_text(path, "\n".join(lines) + "\n")
