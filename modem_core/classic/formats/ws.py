"""ModEM's 3-D model file, which it took over from WSINV3DMT."""

from __future__ import annotations

import re
from itertools import islice, takewhile
from pathlib import Path

from modem_core.classic.formats import resistivity
from modem_core.classic.formats.resistivity import ResistivityFormat
from modem_core.contracts import Array, Grid, Model
from modem_core.errors import InputError
from modem_core.files import write_text
from modem_core.formats.text import TextFile, exact, first_words, shown, to_number
from modem_core.grids.tensor import TensorGrid

__all__ = ["WsModel"]

# The word in the header, and the blocks of values that it announces. TRIAXIAL is our extension.
_BLOCKS = {
    "": ("conductivity",),
    "VTI": ("conductivity", "conductivity_z"),
    "TRIAXIAL": ("conductivity", "conductivity_y", "conductivity_z"),
}
_HEADER = re.compile(
    r"[\s\"]*(\d+[\s,;\"]+){3}\d+([\s,;\"]+(LOG\w*|LINEAR|VTI|TRIAXIAL))*[\s,;\"]*", re.IGNORECASE
)


class WsModel(ResistivityFormat):
    """ModEM's 3-D model file: isotropic, VTI or triaxial."""

    name = "ws"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return any(_HEADER.fullmatch(" ".join(words)) and words[3] == "0" for words in first_words(path, 2))

    @classmethod
    def holds(cls, content: Model) -> bool:
        return isinstance(content.grid, TensorGrid)

    def read(self, path: Path, grid: Grid | None = None) -> Model:
        text = TextFile.read(path, self.decimal)
        text.lenient = True
        comment = _comment(text)
        (nx, ny, nz), scale, names = _header(text)
        dx, dy, dz = (resistivity.read_widths(text, *axis) for axis in ((nx, "x"), (ny, "y"), (nz, "z")))

        # Layer by layer, west to east, and within a row from north to south.
        values = self._values(text, len(names) * nx * ny * nz, nx, scale)
        blocks = values.reshape(-1, nz, ny, nx).transpose(0, 3, 2, 1)[:, ::-1]

        mesh = _placed(text, dx, dy, dz)
        model = Model(mesh, dict(zip(names, blocks, strict=True)), {"comment": comment, "scale": scale})
        return resistivity.with_extras(model, text)

    def write(self, path: Path, model: Model) -> None:
        grid = model.grid
        if not isinstance(grid, TensorGrid):
            raise InputError(f"the format 'ws' cannot hold a model on a {grid.kind} grid", path)
        given = set(model.properties)
        word = "TRIAXIAL" if "conductivity_y" in given else "VTI" if "conductivity_z" in given else ""
        scale = self._scale(model)
        comment = " ".join(model.notes.get("comment", "3-D resistivity model").split())

        parts = [f"# {comment}\n", "{} {} {} 0 {} {}".format(*grid.shape, scale, word).rstrip() + "\n"]
        parts += [" ".join(map(exact, widths)) + "\n" for widths in grid.widths]
        for name in _BLOCKS[word]:
            for layer in model.properties.get(name, model.conductivity)[::-1].T:
                parts += ["\n", self._rows(layer, scale)]
        parts += ["\n", " ".join(map(exact, grid.origin)), f"\n{exact(grid.rotation)}\n"]
        parts.append(resistivity.extras_line(model, (*_BLOCKS[word], "comment", "scale")))
        write_text(path, "".join(parts))


def _comment(text: TextFile) -> str:
    """Take the opening text. It need not be marked as a comment, and may be missing."""
    first = text.lines[0]
    if _HEADER.fullmatch(first):
        return ""
    # Any title above the comment is passed over too.
    text.line = next((at for at, line in enumerate(text.lines[:10]) if _HEADER.fullmatch(line)), 1)
    return first.strip().lstrip("#").strip()


def _header(text: TextFile) -> tuple[list[int], str, tuple[str, ...]]:
    words = text.next_words("the grid's size", whole=True)
    counts = [int(word) for word in words[:5] if word.isdecimal() and len(word) < 19]
    if len(counts) not in (3, 4) or not all(map(str.isdecimal, words[: len(counts)])):
        raise text.fault(f"expected 'Nx Ny Nz 0 LOGE' or the like, not {shown(' '.join(words))}")
    if any(counts[3:]):
        raise text.fault("the fourth number must be 0: models of resistivity indices are not supported")
    text.check_size(counts[:3])
    words = [word.upper() for word in words[len(counts) :]]
    names = next((_BLOCKS[word] for word in words if word in _BLOCKS), _BLOCKS[""])
    return counts[:3], resistivity.read_scale(text, words, _BLOCKS), names


def _placed(text: TextFile, dx: Array, dy: Array, dz: Array) -> TensorGrid:
    """Take the origin and the rotation, both optional."""
    if text.at_remark():
        text.pass_over("the resistivities; with no origin, the grid is centred")
        return TensorGrid.centred(dx, dy, dz)
    _refuse_further_rows(text, len(dx))
    x, y, z = text.numbers(3, "the origin")
    rotation = 0.0 if text.at_remark() else text.numbers(1, "the rotation")[0]

    # One branch of ModEM may go on with a count n and 2n integers, for its multi-resolution solver.
    line = text.line
    rest = [word for each in islice(text.content(), 100) for word in text.lines[each - 1].split()]
    if not (rest and all(map(str.isdecimal, rest)) and str((len(rest) - 1) / 2) == f"{rest[0]}.0"):
        text.line = line
        text.pass_over("the origin and the rotation")
    return TensorGrid(dx, dy, dz, (x, y, z), float(rotation))


def _refuse_further_rows(text: TextFile, nx: int) -> None:
    """Resistivities beyond those announced must not be taken for the origin."""
    start, lines, sizes = text.line, [], []
    for line in islice(text.content(), 5):
        words = [word.rpartition("*") for word in text.separate(text.words(line))]
        numbers = takewhile(lambda word: to_number(word[2]) is not None, words)
        if size := sum(int(times[:18]) if times.isdecimal() else 1 for times, _, _ in numbers):
            lines.append(line)
            sizes.append(size)
    text.line = start
    first, second, *rest = *sizes, 0, 0
    wrapped, long = first < 3 and sum(sizes) > 4, first > 3 and (first >= max(nx, 5) or any(rest))
    if wrapped or long or second > 2:
        raise text.fault(
            "more numbers follow than an origin and a rotation; if these are resistivities, the header lacks "
            "VTI or TRIAXIAL, or has the wrong size",
            lines[0],
        )
