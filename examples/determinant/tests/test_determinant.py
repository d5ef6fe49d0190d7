import numpy as np
import pytest

import modem_core
import modem_determinant
from modem_core import testing
from modem_core.contracts import Model
from modem_core.grids import TensorGrid

BLOCK = """\
# one site
#
> {}
> exp(+i\\omega t)
> [mV/km]/[nT]
> 0
> 0 0
> 1 1
"""
ROW = "1.0 A 0 0 100 200 0 {} 15 15 1\n"


def test_a_data_file_may_hold_the_new_type(tmp_path):
    tensor = "".join(ROW.format(name) for name in ("ZXX", "ZXY", "ZYX", "ZYY"))
    path = tmp_path / "observed.dat"
    path.write_text(
        BLOCK.format("Full_Impedance") + tensor + BLOCK.format("Determinant_Impedance") + ROW.format("ZDET")
    )
    grid = TensorGrid.centred([3e3, 1e3, 1e3, 3e3], [3e3, 1e3, 1e3, 3e3], 200 * 2.0 ** np.arange(6))
    prior = Model(grid, {"conductivity": 0.01 * np.exp(np.random.default_rng(0).normal(size=grid.shape))})
    run = modem_core.load(model={"prior": prior}, survey=[{"method": "mt3d", "data": path}], solver="direct")

    *z, determinant = (datum.value for datum in modem_core.forward(run)[0].data())
    assert determinant**2 == pytest.approx(np.linalg.det(np.reshape(z, (2, 2))))
    assert 0 < np.angle(determinant, deg=True) < 90
    testing.check_plugin(modem_determinant)
    testing.check_derivatives(run)
    testing.check_formats(run)
