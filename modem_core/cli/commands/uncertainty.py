import logging
from functools import partial

from modem_core.cli.arguments import RunFileArgument


def command(run_file: RunFileArgument) -> None:
    """Estimate error bars for a finished run."""
    from modem_core import load, uncertainty
    from modem_core.report import show_uncertainty
    from modem_core.storage import read_run

    run = load(run_file)
    result = uncertainty(run, echo=partial(print, flush=True))
    values, inversion = result.arrays["eigenvalues"], read_run(run.folder).history[-1].solves
    print(f"rank {result.rank} holds {100 * result.share:.2f} % of the trace of the Hessian")
    places = sorted({round(len(values) ** (step / 6)) for step in range(7)}) if len(values) else []
    print(
        "its eigenvalues over the prior's: " + ", ".join(f"{values[at - 1]:.3g} (no. {at})" for at in places)
    )
    print(f"the data decide {result.degrees_of_freedom:.1f} degrees of freedom")
    print(f"cost: {result.solves} solves, {result.solves / inversion:.2g} times those of the inversion")
    for each in result.bounds:
        low, high = each.conductive, each.resistive
        print(
            f"region '{each.name}': {each.resistivity:.4g} Ohm m, between {low.resistivity:.4g} and "
            f"{high.resistivity:.4g}; forward runs there give RMS {low.rms:.3f} and {high.rms:.3f}, and the "
            f"objective rises by {low.penalty_rise:.3g} and {high.penalty_rise:.3g} "
            f"({run.uncertainty.penalty_rise:g} allowed)"
        )
    for sentence in result.warnings:
        logging.warning("%s", sentence)
    print(
        "These error bars are local: they hold only near this model, and only for the prior covariance and "
        f"the trade-off of {result.trade_off:.3g}. Very different models may fit the data as well."
    )
    show_uncertainty(run.folder)
    print(f"wrote the results to run.h5, report.html and figures/ in {run.folder}")
