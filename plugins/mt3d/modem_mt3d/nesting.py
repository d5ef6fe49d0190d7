"""Nested boundaries: E along all six sides of the mesh is that of an earlier solution on a larger grid.

Those values do not depend on the model, so derivatives stay exact up to the edge cells.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import scipy

from modem_core.classic.formats import FieldFile
from modem_core.contracts import Array, Operator, Survey, System
from modem_core.errors import InputError
from modem_core.grids import TensorGrid
from modem_core.maps import Chain, Linear
from modem_core.numerics.advice import length
from modem_core.numerics.boxes import Box
from modem_core.numerics.staggered import CurlCurl, Mesh, linear_weights

_ROUNDING = 1e-3
"""The share of a cell by which a grid may overhang, since files round their widths."""


def nested(systems: Sequence[System], survey: Survey, path: Path, *, like_modem: bool) -> list[System]:
    """The systems of a survey's periods, with the boundary values of a file in place of their own."""
    outer, own = FieldFile.open(path), systems[0].structure
    _require_within(own.mesh, outer)
    boundary = own.mesh.boundary_edges
    structure = CurlCurl(own.mesh, scipy.sparse.eye_array(len(boundary), format="csr"), own.group)
    places = structure.slab.places(boundary)
    transfer = _Transfer(outer, structure.slab, places[places >= 0], like_modem=like_modem)

    # With no conductance on the boundary, its rows say only that E has the given value.
    inside = np.ones(structure.slab.mesh.n_edges)
    inside[transfer.boundary] = 0
    conductance = Chain(systems[0].couplings[0].coefficient, Linear(scipy.sparse.diags_array(inside)))

    periods = [outer.periods[outer.index(transmitter.period)] for transmitter in survey.transmitters]
    return [
        replace(
            system,
            stiffness=structure.stiffness,
            couplings=[replace(system.couplings[0], coefficient=conductance)],
            sources=partial(transfer.sources, period),
            guess=partial(transfer.guess, period),
            structure=structure,
        )
        for system, period in zip(systems, periods, strict=True)
    ]


def advice(grid: TensorGrid, path: Path) -> list[str]:
    outer, sentences = FieldFile.open(path).mesh, []
    if abs((grid.rotation - outer.rotation + 180) % 360 - 180) > 0.01:
        sentences.append(
            f"the grid is rotated by {grid.rotation:g}° and that of {path} by {outer.rotation:g}°, "
            "but nesting takes both to have the same axes"
        )
    if (excess := grid.nodes[2][-1] - outer.nodes[2][-1]) > _ROUNDING * grid.dz[-1]:
        sentences.append(
            f"the grid goes {length(excess)} deeper than that of {path}, whose last values go on below"
        )
    return sentences


class _Transfer:
    """From the edges of the file's mesh to those of a slab, by one small matrix along each axis."""

    def __init__(self, outer: FieldFile, slab: Box, boundary: Array, *, like_modem: bool) -> None:
        self._outer, self._mesh, self.boundary = outer, slab.mesh, boundary
        theirs, mine = outer.mesh, slab.mesh
        self._across = [_linear(theirs.nodes[axis], mine.nodes[axis]) for axis in range(3)]
        # ModEM interpolates E along its own direction too, which mixes the air's Ez into the ground. Line
        # integrals of the cells' own values keep the jumps of E, and take a gradient to a gradient.
        self._along = [
            (_linear(theirs.centres[axis], mine.centres[axis]) * mine.widths[axis][:, None])
            / theirs.widths[axis]
            if like_modem
            else _overlaps(theirs.nodes[axis], mine.nodes[axis]) / theirs.widths[axis]
            for axis in range(3)
        ]
        self._on_boundary = cache(lambda period: self._field(period)[:, boundary])

    def sources(self, period: float, polarisations: slice) -> Array:
        values = self._on_boundary(period)[polarisations]
        sources = np.zeros((len(values), self._mesh.n_edges), complex)
        sources[:, self.boundary] = values
        return sources

    def guess(self, period: float, operator: Operator, polarisations: slice) -> Array:
        return self._field(period)[polarisations]

    def _field(self, period: float) -> Array:
        field = np.empty((2, self._mesh.n_edges), complex)
        theirs = self._outer.mesh.split(self._outer.field(period))
        for axis, part in enumerate(self._mesh.split(field)):
            matrices = [(self._along if other == axis else self._across)[other] for other in range(3)]
            part[:] = np.einsum("sabc,ia,jb,kc->sijk", theirs[axis], *matrices, optimize=True)
        return field


def _linear(positions: Array, at: Array) -> Array:
    matrix = np.zeros((len(at), len(positions)))
    indices, weights = linear_weights(positions, at)
    np.add.at(matrix, (np.arange(len(at)), indices), weights)
    return matrix


def _overlaps(theirs: Array, mine: Array) -> Array:
    """The length that each of my cells shares with each of theirs."""
    return np.diff(np.clip(theirs, mine[:-1, None], mine[1:, None]), axis=1)


def _require_within(mesh: Mesh, outer: FieldFile) -> None:
    for axis, name in enumerate("xy"):
        mine, theirs = mesh.nodes[axis], outer.mesh.nodes[axis]
        slack = _ROUNDING * mesh.widths[axis][[0, -1]]
        if mine[0] < theirs[0] - slack[0] or mine[-1] > theirs[-1] + slack[1]:
            raise InputError(
                f"a nested grid must lie within the grid of these fields, but it spans {name} {mine[0]:.0f} to "
                f"{mine[-1]:.0f} m, and they span only {theirs[0]:.0f} to {theirs[-1]:.0f} m",
                outer.path,
            )
