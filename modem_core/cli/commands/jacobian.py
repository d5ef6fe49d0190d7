from typing import Annotated

import typer

from modem_core.cli.arguments import RunFileArgument


def command(
    run_file: RunFileArgument,
    result: Annotated[
        bool,
        typer.Option("--result", help="Take the last model of the run's inversion, not its start model."),
    ] = False,
    map_only: Annotated[
        bool, typer.Option("--map-only", help="Keep the sensitivity, but not the matrix.")
    ] = False,
) -> None:
    """Write the Jacobian and a map of sensitivity to jacobian.h5."""
    from modem_core import load
    from modem_core.runs.jacobian_file import write_jacobian
    from modem_core.storage import read_run

    run = load(run_file)
    model = read_run(run.folder).model() if result else None
    rows, columns = sum(map(len, run.surveys)), run.parametrisation.parameters.size
    size = "" if map_only else f", {8e-9 * rows * columns:.3g} GB"
    print(f"the Jacobian has {rows} rows and {columns} columns{size}", flush=True)
    path = run.folder / "jacobian.h5"
    solves = write_jacobian(run, path, model, matrix=not map_only)
    print(f"wrote {path} after {solves} solves")
