"""Small models and surveys for the tests of mt3d."""

import numpy as np

import modem_core
from modem_core.contracts import Datum, Model, Site, Survey, Transmitter
from modem_core.grids import TensorGrid
from modem_core.registry import installed

TYPES = installed().data_types("mt3d")


def template(sites, periods=(1.0,), types=("Full_Impedance", "Full_Vertical_Components")):
    return Survey.of(
        Datum(Transmitter(period), TYPES[name], site, component, 0.0, 1.0)
        for name in types
        for site in sites
        for period in periods
        for component in TYPES[name].components
    )


def make_run(model, survey, solver="direct", tables=(), **options):
    return modem_core.load(
        model={"prior": model},
        survey=[{"method": "mt3d", "data": survey, **options}],
        solver=solver,
        parallel={"workers": 1},
        **dict(tables),
    )


def predict(model, survey, **options):
    """Return {(site, component): array over periods}."""
    found = {}
    for datum in modem_core.forward(make_run(model, survey, **options))[0].data():
        found.setdefault((datum.receiver.name, datum.component), []).append(datum.value)
    return {key: np.array(values) for key, values in found.items()}


def tensor(found, site, letter="Z"):
    return np.array([[found[site, f"{letter}{a}{b}"][0] for b in "XY"] for a in "XY"])


def layered(dz, conductivities, widths=(3e3, 1e3, 1e3, 3e3), top=0.0):
    grid = TensorGrid.centred(widths, widths, dz, top)
    return Model(grid, {"conductivity": np.broadcast_to(conductivities, grid.shape)})


def rough_earth(seed=0):
    """Random rock with a hill (the top layer is mostly air) and a sea that reaches the edge."""
    grid = TensorGrid.centred(
        [4e3, 1.5e3, 1e3, 1.2e3, 3e3], [3e3, 1e3, 1.4e3, 1e3, 1e3, 5e3], [80, 200, 400, 900, 2e3], -80
    )
    sigma = 0.02 * np.exp(np.random.default_rng(seed).normal(size=grid.shape))
    hill = sigma[1:3, 1:3, 0].copy()
    sigma[:, :, 0], sigma[:, 4:, 1] = 1e-10, 3.3
    sigma[1:3, 1:3, 0] = hill
    return Model(grid, {"conductivity": sigma})


BASE = Site("base", 1700.0, -2000.0, 0.0, magnetic_azimuths=(10.0, 100.0))
ROUGH_SITES = [
    Site("hill", -130.0, -1730.0, -80.0, reference=BASE),
    Site("plain", 1420.0, -310.0, 0.0, 0, 0, (25.0, 110.0), (-15.0, 80.0), BASE),
    Site("seabed", 260.0, 900.0, 200.0, reference=BASE),
    Site("buried", -900.0, -200.0, 130.0, reference=BASE),
]
