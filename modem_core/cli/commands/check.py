from typing import Annotated

import typer

from modem_core.cli.arguments import RunFileArgument


def command(
    run_file: RunFileArgument,
    hessian: Annotated[bool, typer.Option("--hessian", help="Test the second derivatives too.")] = False,
    advice_only: Annotated[bool, typer.Option("--advice-only", help="Solve nothing.")] = False,
) -> None:
    """Give grid advice, and run adjoint and Taylor tests."""
    from modem_core import ModemError, load
    from modem_core.runs.checks import derivative_findings
    from modem_core.runs.memory import estimate_memory

    run = load(run_file)
    memory = estimate_memory(run)
    for sentence in [*run.advice(), *filter(None, [memory.warning])] or [
        "no fault found in the grid or the sites"
    ]:
        print(f"advice: {sentence}")
    print(f"an inversion needs {memory}", flush=True)
    if advice_only:
        return
    failed = 0
    for finding in derivative_findings(run, hessian=hessian):
        print(finding, flush=True)
        failed += not finding.passed
    if failed:
        raise ModemError(f"{failed} of the tests failed")
    print("all tests passed")
