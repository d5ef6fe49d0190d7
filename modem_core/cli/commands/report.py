from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def command(
    run: Annotated[Path, Argument(metavar="RUN", help="The run file, or the folder of its results.")],
    output: Annotated[
        Path | None, Option(help="The page to write. Default: report.html in the results.")
    ] = None,
) -> None:
    """Write one self-contained HTML page about an inversion, or about its data if it has not started."""
    from modem_core import load
    from modem_core.errors import InputError
    from modem_core.plots.scene import run_file_of, run_folder
    from modem_core.report import write_data_page, write_report

    folder, run_file = run_folder(run), run_file_of(run)
    if output and output.suffix.lower() not in (".html", ".htm"):
        raise InputError("the report's name must end in .html", output)
    if run_file and not (folder / "run.h5").exists():
        print(f"wrote {write_data_page(load(run_file), output or folder / 'report.html')}")
    else:
        print(f"wrote {write_report(folder, output)}")
