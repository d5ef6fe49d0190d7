"""Compact bodies with sharp edges, by a change of variables.

The penalty is quadratic in the parameters u. If the model changes by δ = φ(u), where φ grows faster than u,
then a large change in few cells costs less than a small change in many. Searches and Hessians need not know.
"""

from typing import Any, Literal

import numpy as np
from pydantic import Field, PositiveFloat

from modem_core.contracts import Array, Model, ModelMapping, Parametrisation
from modem_core.mappings.blocks import Change, by_property, cell_arrays
from modem_core.maps import Pointwise


class Focusing(ModelMapping):
    """Favours compact bodies of high contrast over smooth ones. It works best together with bounds."""

    name = "focusing"
    stage = "space"

    norm: Literal["l1", "support"] = Field(
        "l1",
        description="the cost of a large change δ from the prior: |δ|, or ln²|δ|, which nearly counts cells",
    )
    threshold: PositiveFloat = Field(
        0.2, description="changes in ln σ below this are penalised by their square"
    )

    def parametrise(self, model: Model) -> Parametrisation:
        names = cell_arrays(model, self.name)
        return by_property(model, {name: self._change(model.properties[name]) for name in names})

    def _change(self, prior: Array) -> Change:
        scale, flat = self.threshold, prior.ravel()

        def stretch(parameter: Any) -> Any:
            u = parameter / scale
            return flat + scale * (u * np.sqrt(1 + u * u) if self.norm == "l1" else np.sinh(u))

        def encode(values: Array) -> Array:
            change = (values - prior) / scale
            if self.norm == "l1":
                return scale * change * np.sqrt(2 / (1 + np.sqrt(1 + 4 * change**2)))
            return scale * np.arcsinh(change)

        return encode, Pointwise(stretch)
