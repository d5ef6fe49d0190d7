"""Small profiles that the tests of mt2d share."""

import numpy as np

import modem_core
from modem_core.contracts import Datum, Model, Site, Survey, Transmitter
from modem_core.grids import TensorGrid
from modem_core.numerics import MU_0
from modem_core.registry import installed

TYPES = installed().data_types("mt2d")
IMPEDANCES = ("TE_Impedance", "TM_Impedance")
ALL = (*IMPEDANCES, "Tzy_Impedance")


def profile(dy, dz, resistivity):
    """A model centred on y = 0. `resistivity` is a function of the middles of the cells."""
    grid = TensorGrid.centred(np.ones(1), np.array(dy, float), np.array(dz, float))
    y, z = np.meshgrid(*grid.centres[1:], indexing="ij")
    return Model(grid, {"conductivity": 1 / np.broadcast_to(resistivity(y, z), grid.shape)})


def padded(width, inner, outer, growth=1.5):
    padding = width * growth ** np.arange(1, outer + 1)
    return np.r_[padding[::-1], np.full(inner, width), padding]


def template(places, periods, types=IMPEDANCES, known=TYPES):
    """`places` are y, or (y, z)."""
    sites = [Site(f"S{at}", 0.0, *np.atleast_1d(place).tolist()) for at, place in enumerate(places)]
    return Survey.of(
        Datum(Transmitter(period), known[name], site, component)
        for name in types
        for period in periods
        for site in sites
        for component in known[name].components
    )


def make_run(model, survey, conventions="accurate", method="mt2d", **tables):
    surveys = [{"method": method, "data": survey, "conventions": conventions}]
    return modem_core.load(model={"prior": model}, survey=surveys, parallel={"workers": 1}, **tables)


def predict(model, places, periods, types=IMPEDANCES, **options):
    """Complex data as (type, period, site)."""
    values = modem_core.forward(make_run(model, template(places, periods, types), **options))[0].values
    return values.view(complex).reshape(len(types), len(periods), len(places))


def apparent_resistivity(impedance, period):
    return MU_0 * abs(impedance) ** 2 * period / (2 * np.pi)


def rough_earth(seed=0):
    """Random cells, with a valley of air and a sea."""
    random = np.random.default_rng(seed)
    model = profile([3e3, 900, 500, 400, 600, 500, 1100, 2e3], [80, 120, 300, 700, 2e3], lambda y, z: 100.0)
    sigma = model.conductivity * np.exp(random.normal(size=model.grid.shape))
    sigma[0, 2, 0], sigma[0, 5:, :2] = 1e-10, 3.3
    return model.with_properties(conductivity=sigma)


ROUGH_SITES = [(-3500, 0), (-1000, 0), (-350, 80), (100, 0), (500, 150), (1200, 200), (4000, 200)]
"""In both edge columns, in the valley, in a borehole and on the sea floor."""


def commemi_errors():
    """For TE and TM at 0.1 s, against one participant of COMMEMI 2D-1 (Zhdanov et al. 1997), off the block's edge."""

    def block(y, z):
        return np.where((abs(y) < 500) & (z > 250) & (z < 2250), 0.5, 100)

    dz = np.r_[np.full(10, 25.0), np.full(40, 50.0), 50 * 1.4 ** np.arange(1, 12)]
    outer = np.r_[np.full(10, 50.0), 50 * 1.2 ** np.arange(1, 24)]
    model = profile(np.r_[outer[::-1], np.full(40, 25.0), outer], dz, block)
    ours = apparent_resistivity(predict(model, [0, 1e3, 2e3, 4e3, 8e3], [0.1])[:, 0], 0.1)
    return abs(ours / [[8.07, 51.5, 95.7, 104, 100], [9.86, 94.8, 98.3, 99.7, 100]] - 1)


def buried_block(y, z):
    return np.where((abs(y) < 1000) & (z > 500) & (z < 1500), 10.0, 100.0)


def coast(y, z):
    return np.where((y > 0) & (z < 100), 3.0, 100.0)


def differences_from_mt3d(earth):
    """For TE, TM and the tipper (relative to its largest value) at 1 s, on the same cells."""
    places = [-2600, -900, (1700, 100)] if earth is coast else [-2600, -1500, 300, 1700]
    # In TM the two put B and E on opposite grids, so they agree only as far as each has converged.
    dz = np.r_[np.full(4, 25.0), np.full(8, 50.0), np.full(16, 62.5), 62.5 * 1.25 ** np.arange(1, 21)]
    section = profile(padded(62.5, 40, 18, 1.35), dz, earth)
    ours = predict(section, places, [1.0], ALL)[:, 0]

    grid = TensorGrid.centred(np.full(2, 1e5), section.grid.dy, section.grid.dz)
    solid = Model(grid, {"conductivity": np.repeat(section.conductivity, 2, axis=0)})
    types = ("Off_Diagonal_Impedance", "Full_Vertical_Components")
    survey = template(places, [1.0], types, installed().data_types("mt3d"))
    values = modem_core.forward(make_run(solid, survey, method="mt3d", solver="direct"))[0].values
    impedance, tipper = values.view(complex).reshape(2, -1, 2)
    return abs(np.vstack([ours[:2] / impedance.T - 1, (ours[2] + tipper[:, 1]) / abs(tipper).max()]))
