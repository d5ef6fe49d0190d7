from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    run: Annotated[Path, Argument(metavar="RUN", help="The run file, or the folder of its results.")],
    output: Annotated[
        Path | None, Option(help="The page to write. Default: report.html in the results.")
    ] = None,
) -> None:
    """Write one self-contained HTML page about a finished or running inversion."""
    from modem_core.errors import InputError
    from modem_core.plots.scene import run_folder
    from modem_core.report import write_report

    folder = run_folder(run)
    if not folder.exists():
        raise InputError("this run has no results yet; `modem invert` makes them", run)
    if output and output.suffix.lower() not in (".html", ".htm"):
        raise InputError("the report's name must end in .html", output)
    print(f"wrote {write_report(folder, output)}")
