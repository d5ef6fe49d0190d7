"""Small 3-D problems whose sites and sources straddle the cuts between slabs, and what is compared."""

import numpy as np

import modem_core
from modem_core.contracts import Datum, Model, Site, Survey, Transmitter
from modem_core.grids import Surface, TensorGrid, with_surface
from modem_core.registry import installed

GRID = TensorGrid.centred(
    np.r_[400, 200, np.full(8, 100.0), 200, 400], [400, 200, 100, 100, 150, 400], [30, 50, 80, 150, 300]
)
# Two, three and four ranks cut this grid at x = 0, at ±200, and at 0 and ±300 m.
PLACES = [(-310, 20), (-200, -60), (-20, 70), (30, -40), (190, 0), (330, 50)]


def rough_earth():
    conductivity = np.random.default_rng(0).lognormal(np.log(0.05), 1, GRID.shape)
    conductivity[:3, :, 0] = 3  # A sea that reaches the walls.
    return Model(GRID, {"conductivity": conductivity})


# Land and sea, with the sites on it or close to it.
COAST = Surface([-500, 0, 500], [-300, 300], [[70, 110], [20, 45], [5, 15]], [30, 3])


def survey(method, transmitters, receivers, types):
    kinds = [installed().data_types(method)[name] for name in types]
    return Survey.of(
        Datum(transmitter, kind, receiver, component, 0, error)
        for transmitter in transmitters
        for receiver in receivers
        for kind, error in zip(kinds, types.values(), strict=True)
        for component in kind.components
    )


def mt(periods, **options):
    sites = [Site(f"S{n}", x, y, 0.0) for n, (x, y) in enumerate(PLACES)]
    types = {"Full_Impedance": 1e4, "Full_Vertical_Components": 0.05}
    return {"method": "mt3d", "data": survey("mt3d", map(Transmitter, periods), sites, types), **options}


def csem(formulation, count):
    from modem_csem import Sensor, Source

    sources = [
        Source(0.1, "dipole", "electric", 10, -15, 35, 25, 15),
        Source(0.1, "wire", "wire", path=((-330, 30, 40), (250, -20, 40))),
        Source(0.1, "coil", "magnetic", -210, 10, 35, 40, 50),
    ]
    sensors = [
        Sensor(f"R{n}", x, y + 110, 30.0, azimuth=30.0, dip=20.0) for n, (x, y) in enumerate(PLACES[::2])
    ]
    data = survey("csem", sources[:count], sensors, {"E_Field": 1e-5, "B_Field": 1e-10})
    options = {"formulation": formulation, "reciprocity": False, "air_growth": 4, "background": 20}
    return {"method": "csem", "data": data, **options}


CASES = {
    "mt": lambda: mt([0.01, 1.0]),
    "mt-one-period": lambda: mt([0.1], conventions="modem", grid={"name": "refined", "split": [2, 1, 1]}),
    "csem": lambda: csem("secondary", 2),
    "mt-cut": lambda: mt([0.1], sensors=[{"sites": ["S2"], "length": 300}]),
    "csem-cut": lambda: csem("auto", 2),
    "csem-total": lambda: csem("total", 3),
}


def load(case, parallel, **tables):
    tables.setdefault("solver", {"name": "multigrid", "tolerance": 1e-8})
    prior = with_surface(rough_earth(), COAST) if case.endswith("cut") else rough_earth()
    return modem_core.load(model={"prior": prior}, survey=[CASES[case]()], parallel=parallel, **tables)


def measure(case, parallel, *, all_products):
    with load(case, parallel).objective() as problem:
        simulation, random = problem.simulation, np.random.default_rng(1)
        x, v = 0.1 * random.normal(size=(2, problem.n_parameters))
        point = problem.at(x)
        numbers = {"data": point.residual, "gradient": point.gradient()}
        numbers["iterations"] = simulation.iterations / simulation.solves
        if all_products:
            stored = point.jacobian(form="stored")
            numbers |= {"hessian": point.hessian(v), "push": stored @ v, "pull": stored.T @ point.residual}
            numbers["dense"] = point.jacobian(form="dense") @ v
    return numbers


def invert(folder, parallel, iterations, **options):
    tables = {"search": {"max_iterations": iterations}, "output": {"folder": folder, "observers": []}}
    return modem_core.invert(load("mt-one-period", parallel, **tables), **options)
