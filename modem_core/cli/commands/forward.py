import logging
from dataclasses import replace

from modem_core.cli.arguments import RunFileArgument


def command(run_file: RunFileArgument) -> None:
    """Predict the data for the start model (the prior, unless one is given)."""
    from modem_core import forward, load

    run = load(run_file)
    if (run.folder / "run.h5").exists():  # The predicted data there belong to an inversion.
        run = replace(run, folder=run.folder / "forward")
    for sentence in run.advice():
        logging.warning("%s", sentence)
    predicted = forward(run)
    run.write_predicted(predicted)
    for dataset, result in zip(run.datasets, predicted, strict=True):
        survey = dataset.survey
        has_errors = (
            survey.errors.min() > 0 and survey.errors.min() < 1e12
        )  # ModEM marks predictions by 1e13.
        fit = f", RMS {survey.rms(result.values):.4f}" if has_errors else ""
        print(f"{dataset.method.name}: {len(survey)} data{fit}")
    print(f"wrote the predicted data to {run.folder}")
