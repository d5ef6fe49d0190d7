import logging

from modem_core.cli.arguments import RunFileArgument


def command(run_file: RunFileArgument) -> None:
    """Invert the data for a model."""
    from modem_core import invert, load
    from modem_core.contracts import Observer, Progress

    class Lines(Observer):
        def update(self, progress: Progress) -> None:
            state = progress.state
            print(state.stop or f"{state.iteration} {state.rms:.4f} {state.trade_off:.3g} {progress.solves}")

    run = load(run_file)
    for sentence in run.advice():
        logging.warning(sentence)
    invert(run, observers=[Lines()])
