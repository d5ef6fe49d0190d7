"""What every command-line program does around its work."""

import logging
import sys
from collections.abc import Callable

from modem_core.errors import ModemError

__all__ = ["guarded"]


def guarded(program: Callable[[], object]) -> None:
    """Run a program, turning our errors into one message and an exit status."""
    logging.basicConfig(format="warning: %(message)s", level=logging.WARNING)
    logging.getLogger("stevedore").setLevel(logging.CRITICAL)  # The registry reports failed plugins itself.
    try:
        program()
    except ModemError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_status)
