"""An isotropic prior on the sphere: the same for a layer of cells as for a layer of harmonics."""

from __future__ import annotations

import json

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from modem_core.contracts import Array, Covariance, CovarianceRoot, Model
from modem_core.errors import InputError
from modem_global_sph.grid import SphericalGrid, spherical
from modem_global_sph.harmonics import degree_of, terms
from modem_global_sph.mappings import HARMONICS
from modem_global_sph.surface import Surface


class Spectral(Covariance):
    """On the sphere: diagonal in spherical harmonics, falling with degree, and correlated in depth."""

    name = "global_spectral"

    deviation: PositiveFloat = Field(1.0, description="standard deviation of the mean of a layer")
    decay: float = Field(2.0, ge=0, le=12, description="α: the variance in degree l falls as (l + 1)^−α")
    correlation_length: float = Field(
        200.0, ge=0, le=1e6, description="km over which the correlation in depth falls by e; 0 for none"
    )
    frozen: list[tuple[NonNegativeFloat, PositiveFloat]] = Field(
        [], description="pairs of depths in km; layers that begin between them keep the prior's values"
    )

    def root(self, parameters: Model, prior: Model) -> CovarianceRoot:
        grid, names = spherical(parameters.grid, f"the covariance '{self.name}'"), list(parameters.properties)
        if names == [HARMONICS]:
            tops, bottoms = np.transpose(json.loads(parameters.notes[HARMONICS]))
            lateral = self._of_harmonics(degree_of(parameters.properties[HARMONICS]))
        elif len(names) == 1 and parameters.in_cells(names[0]):
            tops, bottoms, lateral = grid.depths[:-1], grid.depths[1:], self._of_cells(grid)
        else:
            raise InputError(f"the covariance '{self.name}' is for one array of cells or of harmonics")

        radial = self._radial(grid, tops, bottoms)
        inverse, roughen, layers = np.linalg.pinv(radial), lateral.roughen, len(tops)
        assert roughen
        return CovarianceRoot(
            lambda x: lateral.smooth(x.reshape(-1, layers) @ radial.T).ravel(),
            lambda y: lateral.transpose(y.reshape(-1, layers) @ radial).ravel(),
            lambda y: roughen(y.reshape(-1, layers) @ inverse.T).ravel(),
        )

    def _amplitude(self, degree: Array) -> Array:
        """The standard deviation of each Schmidt coefficient, as a column."""
        return self.deviation * (degree[:, None] + 1.0) ** (-self.decay / 2)

    def _of_harmonics(self, degree: int) -> CovarianceRoot:
        amplitude = self._amplitude(np.array(terms(degree))[:, 0])
        return CovarianceRoot(lambda x: amplitude * x, lambda y: amplitude * y, lambda y: y / amplitude)

    def _of_cells(self, grid: SphericalGrid) -> CovarianceRoot:
        modes, areas = Surface(grid).cell_modes, grid.areas.reshape(-1, 1)
        degree = np.sqrt(modes.values + 0.25) - 0.5
        amplitude = self._amplitude(degree) * np.sqrt(4 * np.pi / (2 * degree[:, None] + 1))
        return CovarianceRoot(
            lambda x: modes.synthesise(amplitude * modes.analyse(areas**0.5 * x)),
            lambda y: areas**0.5 * modes.synthesise(amplitude * modes.analyse(y)),
            lambda y: areas**0.5 * modes.synthesise(modes.analyse(areas * y) / amplitude),
        )

    def _radial(self, grid: SphericalGrid, tops: Array, bottoms: Array) -> Array:
        """The root of the correlation between layers, with zeros for those that are frozen."""
        free = np.ones(len(tops), bool)
        for top, bottom in self.frozen:
            inside = np.isin(tops, grid.depths[:-1][grid.layers_between(top, bottom)])
            if not inside.any():
                raise InputError(f"no layer begins between the frozen depths {top:g} and {bottom:g} km")
            free &= ~inside
        if not free.any():
            raise InputError("every layer is frozen")

        middles = (tops + bottoms)[free] / 2e3
        correlation = np.exp(-abs(middles - middles[:, None]) / max(self.correlation_length, 1e-12))
        values, vectors = np.linalg.eigh(correlation)
        root = np.zeros((len(tops), len(tops)))
        root[np.ix_(free, free)] = vectors * np.sqrt(values) @ vectors.T
        return root
