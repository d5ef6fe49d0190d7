"""Mappings that give a model more properties than one conductivity: anisotropy and permittivity."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import scipy
from pydantic import Field, PositiveFloat

from modem_core.contracts import AIR_LIMIT, Array, Model, ModelMapping, Parametrisation, Survey
from modem_core.errors import InputError
from modem_core.maps import Chain, Linear

__all__ = ["Permittivity", "TriaxialAnisotropy", "VerticalAnisotropy"]


class VerticalAnisotropy(ModelMapping):
    """A vertical conductivity beside the horizontal one (VTI)."""

    name = "vti"
    stage = "properties"

    ratio: PositiveFloat = Field(
        1.0, description="vertical over horizontal resistivity, if the model is isotropic"
    )
    fixed: bool = Field(False, description="keep the prior's ratio in each cell, and invert one conductivity")

    def complete(self, prior: Model, surveys: Sequence[Survey]) -> Model:
        if "conductivity_y" in prior.properties:
            raise InputError("the model is triaxial; choose the mapping 'triaxial' in place of 'vti'")
        return _with_ratios(prior, {"conductivity_z": self.ratio})

    def parametrise(self, model: Model) -> Parametrisation:
        return _without(model, ["conductivity_z"] if self.fixed else [], tied=True)


class TriaxialAnisotropy(ModelMapping):
    """A conductivity along each axis of the grid."""

    name = "triaxial"
    stage = "properties"

    ratios: tuple[PositiveFloat, PositiveFloat] = Field(
        (1.0, 1.0), description="resistivity along y and along z over that along x, where the model has none"
    )
    fixed: bool = Field(
        False, description="keep the prior's ratios in each cell, and invert one conductivity"
    )

    def complete(self, prior: Model, surveys: Sequence[Survey]) -> Model:
        return _with_ratios(prior, {"conductivity_y": self.ratios[0], "conductivity_z": self.ratios[1]})

    def parametrise(self, model: Model) -> Parametrisation:
        return _without(model, ["conductivity_y", "conductivity_z"] if self.fixed else [], tied=True)


class Permittivity(ModelMapping):
    """Displacement currents, through a relative permittivity that is fixed or inverted."""

    name = "permittivity"
    stage = "properties"

    value: float = Field(10.0, ge=1, description="relative permittivity of the ground, if the model has none")
    fixed: bool = Field(True, description="keep the prior's permittivity; false inverts it too")

    def complete(self, prior: Model, surveys: Sequence[Survey]) -> Model:
        if "permittivity" in prior.properties:
            return prior
        return prior.with_properties(permittivity=np.where(prior.conductivity < AIR_LIMIT, 1.0, self.value))

    def parametrise(self, model: Model) -> Parametrisation:
        return _without(model, ["permittivity"] if self.fixed else [], tied=False)


def _with_ratios(model: Model, ratios: Mapping[str, float]) -> Model:
    """Add the conductivities that a model lacks. Air stays isotropic."""
    sigma = model.conductivity
    lacking = {name: ratio for name, ratio in ratios.items() if name not in model.properties}
    return model.with_properties(
        **{name: np.where(sigma < AIR_LIMIT, sigma, sigma / ratio) for name, ratio in lacking.items()}
    )


def _without(model: Model, names: Sequence[str], *, tied: bool) -> Parametrisation:
    """Take properties out of the parameters. Each keeps its value, or if `tied` its ratio to σ."""
    if not names:
        return Parametrisation(model, Chain(), lambda other: other.vector)
    parameters = replace(model, properties={k: v for k, v in model.properties.items() if k not in names})

    columns, weights, offset = np.zeros(model.size, int), np.zeros(model.size), np.zeros(model.size)
    for name, values in model.properties.items():
        part = model.part(name)
        if name in names and not tied:
            offset[part] = values.ravel()
            continue
        source = parameters.part("conductivity" if name in names else name)
        columns[part] = np.arange(source.start, source.stop)
        weights[part] = (values / model.conductivity).ravel() if name in names else 1.0
    matrix = scipy.sparse.csr_array(
        (weights, columns, np.arange(model.size + 1)), (model.size, parameters.size)
    )

    def encode(other: Model) -> Array:
        return np.concatenate([other.properties[name].ravel() for name in parameters.properties])

    return Parametrisation(parameters, Linear(matrix, offset), encode)
