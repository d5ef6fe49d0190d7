"""ModEM's file of external sources (.prm)."""

from pathlib import Path

import numpy as np

from modem_core.formats.text import TextFile
from modem_global_sph.formats.coefficients import Heading, read_block_count, read_rows
from modem_global_sph.sources import DAY, NANOTESLA, Coefficients


def read_source(path: Path) -> dict[float, Coefficients]:
    """Return the source at each period in s. The file's numbers are taken as nT of the external potential."""
    text = TextFile.read(path)
    sources: dict[float, Coefficients] = {}
    for _ in range(read_block_count(text, "periods")):
        heading = Heading(text, "all its periods")
        period = DAY * heading.number("period")
        if period <= 0 or period in sources:
            raise text.fault("each period must be positive and be given once")

        # Row m multiplies the orthonormal Y_l^|m| or, if negative, its conjugate; the sum is then conjugated.
        sources[period] = {
            (n, -m): np.conj(complex(*row.values)) * _schmidt(n, m) * NANOTESLA
            for (n, m), row in read_rows(heading, 2).items()
            if n and any(row.values)
        }
        if not sources[period]:
            raise text.fault("this source is zero", heading.line)
    if not text.at_end():
        raise text.fault("the file goes on beyond the periods that its first line counts")
    return sources


def _schmidt(n: int, m: int) -> float:
    """The orthonormal harmonic, which has the Condon-Shortley sign, over Schmidt's."""
    return (-1) ** abs(m) * np.sqrt((2 * n + 1) / (4 * np.pi) / (2 if m else 1))
