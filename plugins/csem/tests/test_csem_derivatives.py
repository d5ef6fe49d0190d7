"""Adjoint, Taylor and Hessian tests, on a grid so small that they are exact and quick."""

import numpy as np
import pytest
from csem_cases import every_source, load, survey_of, tilted_sensors, tiny_grid

import modem_csem
from modem_core.contracts import Model
from modem_core.testing import check_derivatives, check_plugin, check_run

SENSORS = tilted_sensors([(180, 130, 0), (-170, 160, 42), (150, -190, 85)])
TYPES = ["E_Field", "B_Field", "Exy_Ampli_Phase", "Bz_Ampli_Phase"]


def rough_model(resistivity):
    grid = tiny_grid()
    return Model(grid, {"conductivity": np.random.default_rng(0).lognormal(0, 0.5, grid.shape) / resistivity})


def test_conformance():
    check_plugin(modem_csem)
    survey = survey_of(every_source(0.01, 35, 40), SENSORS[:1], ["E_Field", "Bz_Ampli_Phase"])
    check_run(load(rough_model(10), survey, solver="direct", formulation="total", air_growth=4))


@pytest.mark.parametrize("reciprocity", [False, True])
@pytest.mark.parametrize("formulation", ["secondary", "total"])
def test_every_kind_of_source_and_receiver(formulation, reciprocity):
    survey = survey_of(every_source(0.01, 35, 40), SENSORS[:2], TYPES)
    options = {"formulation": formulation, "reciprocity": reciprocity, "air_growth": 4, "background": 10}
    check_derivatives(load(rough_model(10), survey, solver="direct", **options))


@pytest.mark.parametrize(
    "mapping",
    [
        [{"name": "triaxial", "ratios": (2, 3)}],
        [{"name": "triaxial", "ratios": (2, 3), "fixed": True}, {"name": "permittivity"}],
        [{"name": "vti"}, {"name": "permittivity", "fixed": False}],
    ],
    ids=["triaxial", "fixed", "vti and permittivity"],
)
def test_anisotropy_and_permittivity(mapping):
    # At 50 kHz in 10 kΩm, displacement currents are a quarter of the conduction currents.
    survey = survey_of(every_source(2e-5, 35, 40), SENSORS, TYPES)
    check_derivatives(load(rough_model(1e4), survey, solver="direct", mapping=mapping, air_growth=4))
