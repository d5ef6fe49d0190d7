"""The Jacobian and the Hessian, for people who bring their own mathematics."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy

from modem_core.contracts import Array, Model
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


@contextmanager
def hessian(run: Run, model: Model | None = None, *, exact: bool = True) -> Iterator[Any]:
    """Yield ½ ∇² of the misfit ‖r‖² with respect to m, or only its Gauss-Newton part, like `jacobian`.

    A product takes two solves per source. For a small model, multiply by the identity to get the matrix.
    """
    parametrisation = run.parametrisation
    size = parametrisation.parameters.size
    with run.objective() as whitened:
        point = whitened.with_unknowns(parametrisation.map, size).at(
            parametrisation.encode(run.like_prior(model))
        )

        def products(columns: Array) -> Array:
            blocks = np.array_split(columns.reshape(size, -1).T, -(-columns.size // (16 * size)))
            return np.vstack([point.hessian(block, exact=exact) for block in blocks]).T

        yield scipy.sparse.linalg.LinearOperator((size, size), products, products, products, float, products)
