"""Small profiles that the tests of mt2d share."""

import numpy as np

import modem_core
from modem_core.contracts import Datum, Model, Site, Survey, Transmitter
from modem_core.grids import TensorGrid
from modem_core.numerics import MU_0
from modem_core.registry import installed

TYPES = installed().data_types("mt2d")
IMPEDANCES = ("TE_Impedance", "TM_Impedance")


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
