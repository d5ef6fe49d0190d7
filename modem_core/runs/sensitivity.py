"""The Jacobian, for people who bring their own mathematics."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Model
from modem_core.runs.run import Run


@contextmanager
def jacobian(run: Run, model: Model | None = None) -> Iterator[Any]:
    """Yield ∂d/∂m as a SciPy `LinearOperator`, at `model` or the run's start model.

    d is the surveys' `values`, joined; m is the mapping's parameters, by default ln σ of each cell. Neither
    the errors nor the covariance play a part. The workers stop when the `with` block ends.
    """
    parametrisation = run.parametrisation
    mapping = parametrisation.map.linearise(parametrisation.encode(run.like_prior(model)))
    with run.simulation() as simulation:
        solved = simulation.solve(mapping.value)
        yield scipy.sparse.linalg.LinearOperator(
            (len(solved.data), parametrisation.parameters.size),
            matvec=lambda v: solved.push(mapping.push(np.ravel(v))[None])[0],
            rmatvec=lambda w: mapping.pull(solved.pull(np.ravel(w)[None])[0]),
            dtype=float,
        )
