import numpy as np
import pytest

from modem_core.contracts import Datum, Model, Site, Survey, Transmitter
from modem_core.grids import TensorGrid
from modem_core.numerics.advice import grid_advice
from modem_core.registry import installed

PADDING = 1000 * 2.0 ** np.arange(1, 5)
WIDTHS = np.r_[PADDING[::-1], np.full(10, 1000.0), PADDING]
SITES = [Site("a", -4500, -4500), Site("b", 4500, 4500)]


def advice(sites=SITES, periods=(0.1, 10), widths=WIDTHS, top=0.01, **options):
    grid = TensorGrid.centred(widths, widths, 100 * 1.5 ** np.arange(14))
    conductivity = np.full(grid.shape, 0.01)
    conductivity[:, :, 0] = top
    kind = installed().data_types("mt3d")["Full_Impedance"]
    survey = Survey.of(Datum(Transmitter(period), kind, site, "ZXY") for period in periods for site in sites)
    return grid_advice(Model(grid, {"conductivity": conductivity}), survey, **options)


@pytest.mark.parametrize(
    ("case", "expected"),
    [
        ({"periods": [1e-3]}, "100 m thick, but the skin depth at 0.001 s is only 159 m"),
        ({"periods": [1000]}, "only 0.37 skin depths at 1000 s"),
        ({"widths": np.full(10, 1000.0)}, "the grid ends 500 m from the outermost site"),
        ({"sites": [*SITES, Site("c", 4400, 4400)]}, "sites b, c are in a cell with another site"),
        ({"sites": [*SITES, Site("c", 0, 1e5)]}, "site c is outside the grid"),
        ({"sites": [*SITES, Site("c", 0, 0, -5)]}, "site c is in the air"),
        ({"top": 1e-10}, "sites a, b are in the air"),
        ({"top": 3.3, "periods": [10]}, "sites a, b are in the sea, above the sea floor"),
    ],
)
def test_each_fault_gets_one_sentence(case, expected):
    (sentence,) = advice(**case)
    assert expected in sentence


def test_sound_grids_get_none():
    assert advice() == []
    for top in (1e-10, 3.3):
        assert advice([Site("a", 0, 0, 99.999), Site("twin", 0, 0, 99.999)], top=top) == []
    assert (
        advice([Site("towed", 0, 0, 50), Site("flown", 10, 0, -30)], [1000], top=3.3, plane_wave=False) == []
    )
