"""Arguments that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

RunFileArgument = Annotated[Path, typer.Argument(metavar="RUN_FILE", help="The run file, usually run.toml.")]
