"""ModEM's 2-D model file."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from modem_core.classic.formats import ResistivityFormat, extras_line, read_scale, read_widths, with_extras
from modem_core.contracts import Grid, Model
from modem_core.files import write_text
from modem_core.formats.text import TextFile, exact, first_words, shown, to_number
from modem_core.grids import TensorGrid
from modem_mt2d.section import profile_grid

_USUAL = (1.0, -0.5, 0.0, 0.0, 0.0)
"""The width along strike, the origin and the rotation, none of which ModEM's file has a place for."""


class Mt2dModel(ResistivityFormat):
    """ModEM's 2-D model file, in which y counts from the left edge and z from the top."""

    name = "mt2d"
    methods = ("mt2d",)

    @classmethod
    def recognises(cls, path: Path) -> bool:
        return any(map(_is_header, first_words(path, 1)))

    @classmethod
    def prefers(cls, model: Model) -> bool:
        return isinstance(model.grid, TensorGrid) and model.grid.shape[0] == 1

    def read(self, path: Path, grid: Grid | None = None) -> Model:
        text = TextFile.read(path, self.decimal)
        text.lenient = True
        words = text.next_words("the grid's size", whole=True)
        if not _is_header(words):
            raise text.fault(
                f"a 2-D model begins with 'Ny Nz LOGE' or the like, not {shown(' '.join(words))}"
            )
        ny, nz = int(words[0]), int(words[1])
        text.check_size((ny, nz))
        scale = read_scale(text, words[2:])
        dy, dz = read_widths(text, ny, "y"), read_widths(text, nz, "z")

        # A line that means nothing follows. If it was left blank, this is the first row already.
        before, words = text.line, text.next_words("the resistivities")
        is_row = len(text.separate(words)) > 1 and to_number(text.separate(words)[0]) is not None
        doubtful = is_row and text.line == before + 1
        if is_row:
            text.line = before
        values = self._values(text, ny * nz, ny, scale)
        if doubtful and not text.at_remark():
            raise text.fault("a line with a single 0 must follow the layers' thicknesses", before + 1)
        text.pass_over(f"the {ny}×{nz} resistivities that the first line announces")

        properties = {"conductivity": values.reshape(nz, ny).T[None]}
        model = Model(TensorGrid(np.ones(1), dy, dz), properties, {"scale": scale})
        model = with_extras(model, text)
        notes = dict(model.notes)
        placing = [text.number(word, "the placing") for word in notes.pop("placing", "").split()] or _USUAL
        if len(placing) != len(_USUAL):
            raise text.fault("the note 'placing' must hold a width, the origin and a rotation")
        width, x, y, z, rotation = placing
        # A surface is given in the placed grid's frame.
        placed = replace(model, grid=TensorGrid(np.array([width]), dy, dz, (x, y, z), rotation))
        return replace(with_extras(placed, text), notes=notes)

    def write(self, path: Path, model: Model) -> None:
        grid, scale = profile_grid(model), self._scale(model)
        placing = (grid.dx[0], *grid.origin, grid.rotation)
        if placing != _USUAL:
            model = replace(model, notes={**model.notes, "placing": " ".join(map(exact, placing))})
        # ModEM's 2-D program knows no LOG10, and inverts only LOGE.
        scale = "LINEAR" if scale == "LINEAR" else "LOGE"
        lines = [
            f"{len(grid.dy)} {len(grid.dz)} {scale}",
            *(" ".join(map(exact, h)) for h in grid.widths[1:]),
            "0",
        ]
        values = self._rows(model.conductivity[0].T, scale)
        write_text(path, "\n".join([*lines, values]) + extras_line(model, ("conductivity", "scale")))


def _is_header(words: list[str]) -> bool:
    counts = [word.isdecimal() and len(word) < 19 for word in words[:3]]
    return counts in ([True, True], [True, True, False])
