"""Seeded conformance checks for plugin authors. Each raises an `AssertionError` that says which piece is wrong."""

from modem_core.runs.checks import derivative_findings
from modem_core.runs.run import Run

__all__ = ["check_derivatives"]


def check_derivatives(
    run: Run, *, hessian: bool = True, tolerance: float | None = None, seed: int = 0
) -> None:
    """Adjoint and Taylor tests of J, and symmetry and Taylor tests of the Hessian, for a whole run."""
    findings = list(derivative_findings(run, hessian=hessian, tolerance=tolerance, seed=seed))
    if not all(finding.passed for finding in findings):
        raise AssertionError("\n".join(map(str, findings)))
