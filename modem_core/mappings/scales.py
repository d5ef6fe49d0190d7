"""Conductivity on a logarithmic or a linear scale."""

import numpy as np

from modem_core.contracts import Model, ModelMapping, Parametrisation
from modem_core.mappings.blocks import by_property
from modem_core.maps import Pointwise


class LogScale(ModelMapping):
    """The natural logarithm of conductivity (and of permittivity), which keeps it positive."""

    name = "log"
    stage = "scale"

    def parametrise(self, model: Model) -> Parametrisation:
        names = [name for name in model.properties if name.startswith(("conductivity", "permittivity"))]
        return by_property(model, dict.fromkeys(names, (np.log, Pointwise(np.exp))))


class LinearScale(ModelMapping):
    """Conductivity itself, in S/m."""

    name = "linear"
    stage = "scale"

    def parametrise(self, model: Model) -> Parametrisation:
        return by_property(model, {})
