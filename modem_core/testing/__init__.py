"""Seeded conformance checks for plugin authors.

Each raises an `AssertionError` that says which piece is wrong. A method's tests need only `check_run`.
Other components can be tried on `toy_run`, which needs no plugin.
"""

from modem_core.testing.outputs import check_outputs
from modem_core.testing.pieces import check_covariance, check_grid, check_map, check_mapping, check_plugin
from modem_core.testing.toy import toy_run
from modem_core.testing.whole import (
    check_derivatives,
    check_formats,
    check_resume,
    check_run,
    check_search,
    check_solver,
    check_workers,
)

__all__ = [
    "check_covariance",
    "check_derivatives",
    "check_formats",
    "check_grid",
    "check_map",
    "check_mapping",
    "check_outputs",
    "check_plugin",
    "check_resume",
    "check_run",
    "check_search",
    "check_solver",
    "check_workers",
    "toy_run",
]
