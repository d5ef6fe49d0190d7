import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option

from modem_core.cli.arguments import RunFileArgument


def command(
    run_file: RunFileArgument,
    fields: Annotated[
        Path | None, Option(help="A file for the fields, as nested boundaries and `modem convert` read it.")
    ] = None,
) -> None:
    """Predict the data for the start model (the prior, unless one is given)."""
    from modem_core import load
    from modem_core.runs.forward import predicting

    run = load(run_file)
    if (run.folder / "run.h5").exists():  # The predicted data there belong to an inversion.
        run = replace(run, folder=run.folder / "forward")
    for sentence in run.advice():
        logging.warning("%s", sentence)
    with predicting(run, fields=fields) as (predicted, write_fields):
        run.write_predicted(predicted)
        for path in write_fields():
            print(f"wrote the fields to {path}")
    for dataset, result in zip(run.datasets, predicted, strict=True):
        survey = dataset.survey
        has_errors = (
            survey.errors.min() > 0 and survey.errors.min() < 1e12
        )  # ModEM marks predictions by 1e13.
        fit = f", RMS {survey.rms(result.values):.4f}" if has_errors else ""
        print(f"{dataset.method.name}: {len(survey)} data{fit}")
    print(f"wrote the predicted data to {run.folder}")
