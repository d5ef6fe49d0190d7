"""The formats that are dialects of ModEM's data file."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from pydantic import Field

from modem_core.classic.formats.blocks import Block, Duplicates, read_blocks, type_named
from modem_core.contracts import DataFormat, DataFunctional, Method, Survey
from modem_core.errors import InputError
from modem_core.files import write_text
from modem_core.formats.text import Decimal, Encoding, TextFile
from modem_core.registry import installed


class BlockFormat(DataFormat):
    """A method's dialect of ModEM's data file. ModEM's command line and `modem convert` look for these."""

    decimal: Decimal = None
    encoding: Encoding = None
    duplicates: Duplicates = "refuse"
    shared: bool = Field(
        False, description="the file also has blocks of other methods, which are passed over"
    )

    def blocks(self, path: Path, data_types: Mapping[str, DataFunctional]) -> tuple[TextFile, list[Block]]:
        """Read a file, and find the blocks that are for a method with these data types."""
        text = TextFile.read(path, self.decimal, self.encoding)
        blocks = read_blocks(text)
        if self.shared:
            others = [installed().data_types(name) for name in installed().entries(Method)]
            names = [block.entry(text, 0) for block in blocks]
            blocks = [
                block
                for block, name in zip(blocks, names, strict=True)
                if type_named(name, data_types) or not any(type_named(name, each) for each in others)
            ]
            if not blocks:
                raise InputError("all of its blocks are for other methods", path)
        return text, blocks

    @abstractmethod
    def content(self, path: Path, survey: Survey) -> str:
        """Return the blocks for a survey. `path` is only for messages."""

    def write(self, path: Path, method: Method, survey: Survey) -> None:
        if not np.all(survey.along("period") > 0):
            raise InputError("ModEM's files need a period for every datum, and these data have none", path)
        write_text(path, self.content(path, survey))


def dialect_of(method: str) -> str | None:
    """The name of the `BlockFormat` that was made for a method, if there is one."""
    forms = installed().entries(DataFormat).items()
    return next(
        (name for name, (form, _) in forms if issubclass(form, BlockFormat) and method in form.methods), None
    )
