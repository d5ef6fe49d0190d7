"""ModEM's 3-D covariance file: smoothing coefficients, exceptions to them, and a mask for each cell."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from modem_core.files import write_text
from modem_core.formats.text import TextFile, exact
from modem_core.jet import Array

__all__ = ["AIR", "OCEAN", "CovarianceFile", "read_covariance", "write_covariance"]

AIR, OCEAN = 0, 9
"""The masks of cells that an inversion leaves as they are."""

_HEADER = """\
Model covariance for the recursive smoother. ModEM skips these 16 lines.

Each cell has an integer mask. Cells with mask 0 (air) or 9 (ocean) keep
their prior value; any other mask names a region. What follows, in order:

  the numbers of cells Nx, Ny and Nz, without the air above the grid;
  Nz coefficients for smoothing along x, one per layer;
  Nz coefficients for smoothing along y;
  one coefficient for smoothing along z;
  the number of passes;
  the number of exceptions, and for each: two masks and the coefficient
    that holds between them (0 cuts one region off from the other);
  blocks of masks, each a first and a last layer and then a map of
    Nx rows from north to south, with Ny masks from west to east."""


@dataclass(frozen=True, eq=False)
class CovarianceFile:
    """The contents of a covariance file."""

    masks: Array
    """Integers (nx, ny, nz), laid out like the model."""
    smoothing_x: Array
    """One α per layer; likewise `smoothing_y`."""
    smoothing_y: Array
    smoothing_z: float
    passes: int = 1
    exceptions: Sequence[tuple[int, int, float]] = ()
    """Two masks and the α between them. The first rule that matches holds."""

    @classmethod
    def uniform(
        cls,
        masks: Array,
        smoothing: float = 0.3,
        passes: int = 1,
        exceptions: Sequence[tuple[int, int, float]] = (),
    ) -> CovarianceFile:
        """The same α along every axis and at every depth."""
        layers = np.full(masks.shape[2], smoothing)
        return cls(masks, layers, layers, smoothing, passes, exceptions)

    @property
    def frozen(self) -> Array:
        return (self.masks == AIR) | (self.masks == OCEAN)


def read_covariance(path: Path, shape: Sequence[int] | None = None) -> CovarianceFile:
    """Read a file, which must be for a grid of `shape` if that is given."""
    text = TextFile.read(path)
    text.lenient = True
    text.skip_preamble(16)
    text.infer_decimal()

    nx, ny, nz = size = text.integers(3, "the grid's size").tolist()
    text.check_size(size)
    if shape is not None and tuple(size) != tuple(shape):
        theirs = "×".join(map(str, shape))
        raise text.fault(f"this covariance is for {nx}×{ny}×{nz} cells, but the unknowns have {theirs}")

    along_x, along_y = _smoothing(text, nz, "x"), _smoothing(text, nz, "y")
    along_z = float(_smoothing(text, 1, "z")[0])
    passes = int(text.integers(1, "the number of passes")[0])
    if not 0 <= passes <= 100:
        raise text.fault(f"the number of passes must be from 0 to 100, not {passes}")
    count = int(text.integers(1, "the number of exceptions")[0])
    if count < 0:
        raise text.fault("the number of exceptions cannot be negative")
    exceptions = [_exception(text) for _ in range(count)]

    masks = np.ones((nx, ny, nz), int)
    while not text.at_remark():
        first, last = text.integers(2, "the first and last layer of a block of masks")
        if not 1 <= first <= last <= nz:
            raise text.fault(f"layers {first} to {last} are not a range within 1 to {nz}")
        block = text.integers(nx * ny, f"the masks of layers {first} to {last}", run=ny)
        masks[:, :, first - 1 : last] = block.reshape(nx, ny, 1)[::-1]
    text.pass_over("the masks")
    return CovarianceFile(masks, along_x, along_y, along_z, passes, exceptions)


def _smoothing(text: TextFile, count: int, axis: str) -> Array:
    values = text.numbers(count, f"the smoothing along {axis}")
    text.require((values >= 0) & (values < 1), f"the smoothing along {axis} must be at least 0 and below 1")
    return values


def _exception(text: TextFile) -> tuple[int, int, float]:
    one, other, alpha = text.numbers(3, "an exception").tolist()
    if one != round(one) or other != round(other) or not 0 <= alpha < 1:
        raise text.fault("an exception is two whole masks, then a smoothing of at least 0 and below 1")
    return int(one), int(other), alpha


def write_covariance(path: Path, covariance: CovarianceFile) -> None:
    """Write a file, atomically. mtpy reads it if it has no exceptions, which mtpy does not know."""
    rule = f"+{'-' * 77}+"
    lines = [
        rule,
        *(f"| {line:<76}|" for line in _HEADER.split("\n")),
        rule,
        "",
        " ".join(map(str, covariance.masks.shape)),
        "",
        " ".join(exact(alpha, 1) for alpha in covariance.smoothing_x),
        " ".join(exact(alpha, 1) for alpha in covariance.smoothing_y),
        exact(covariance.smoothing_z, 1),
        "",
        str(covariance.passes),
        "",
        str(len(covariance.exceptions)),
        *(f"{one} {other} {exact(alpha, 1)}" for one, other, alpha in covariance.exceptions),
    ]
    for first, last in _blocks(covariance.masks):
        rows = covariance.masks[::-1, :, first - 1].astype(int).tolist()
        lines += ["", f"{first} {last}", *(" ".join(map(str, row)) for row in rows)]
    write_text(path, "\n".join(lines) + "\n")


def _blocks(masks: Array) -> Iterator[tuple[int, int]]:
    """Ranges of equal layers, from 1."""
    nz = masks.shape[2]
    ends = [*(np.flatnonzero(np.diff(masks).any(axis=(0, 1))) + 1).tolist(), nz]
    return zip([1, *(end + 1 for end in ends)], ends, strict=False)
