"""Iteration counts on published models."""

import pytest

import modem_core


@pytest.mark.parametrize(
    ("case", "model", "most"), [("checkerboard", "true", 10), ("cascadia", "inverted", 30)]
)
def test_iterations_to_converge(shared_data, case, model, most):
    folder = shared_data / "mt3d" / case
    run = modem_core.load(
        model={"prior": folder / f"{model}.rho"},
        survey=[{"method": "mt3d", "data": folder / "three-periods.dat", "conventions": "modem"}],
        solver={"name": "multigrid", "tolerance": 1e-7, "max_iterations": 2 * most},
        parallel={"workers": 1},
    )
    with run.simulation() as simulation:
        simulation.solve(run.prior.vector, keep=False)
        assert 3 < simulation.iterations / simulation.solves <= most
