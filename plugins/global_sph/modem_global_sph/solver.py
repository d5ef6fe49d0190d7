"""The solver: a layered Earth is inverted exactly, and only the layers that differ from it are iterated on.

With S = L + Δ for a layered L, the field is e = L⁻¹ (b − Δ e). Δ is diagonal and is zero outside a window of
layers, so BiCGStab works on that window alone. In a layer with contrast κ it needs about √κ iterations, which
is too many for the oceans. There L is given the highest conductance, and the charges that build up wherever
the true one is lower are found by `ShellCharges`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy
from pydantic import Field, PositiveInt

from modem_core.contracts import Array, Inverse, Operator, Solution, Solver
from modem_core.errors import InputError, SolveError
from modem_global_sph.mesh import Mesh
from modem_global_sph.modal import RadialSystems, Spectra, Tridiagonal, analyse, synthesise

_SHELL_DEPTH = 30e3
"""m. Layers that begin above this are thin enough for `ShellCharges`."""

_SHELL_CONTRAST = 30.0
"""Below this ratio of conductances `ShellCharges` costs more than it saves."""


class Structure(NamedTuple):
    """What the method tells this solver about a system."""

    mesh: Mesh
    factor: complex
    """iωμ"""


class ModalSolver(Solver):
    """For the sphere: BiCGStab on the layers that vary, with the exact inverse of a layered Earth."""

    name = "global_modal"

    tolerance: float = Field(
        2.5e-7, gt=0, lt=1, description="residual current, relative to the current in a layered Earth"
    )
    max_iterations: PositiveInt = Field(2000, description="a solve that needs more is an error")

    def prepare(self, operator: Operator) -> Inverse:
        structure = operator.system.structure
        if not isinstance(structure, Structure):
            raise InputError(f"the solver '{self.name}' is only for the method 'global_sph'")
        return _Inverse(self, *structure, operator.coefficients[0].reshape(structure.mesh.shape))


class _Inverse:
    def __init__(self, options: ModalSolver, mesh: Mesh, factor: complex, conductance: Array) -> None:
        self.options, self.surface, self.shape = options, mesh.surface, mesh.shape
        if not np.all(np.isfinite(conductance) & (conductance > 0)):
            raise SolveError("the conductivity is not finite and positive")

        # Rows are for lateral and for radial edges.
        parts = np.split(conductance / mesh.lateral_sizes[:, None], [mesh.surface.n_edges])
        low, high = np.array([part.min(axis=0) for part in parts]), np.array([p.max(axis=0) for p in parts])
        contrast, columns = high / low, np.arange(mesh.shape[1])
        varies, reference = contrast > 1 + 1e-11, np.sqrt(low) * np.sqrt(high)

        shallow = columns[mesh.n_air : -1][mesh.grid.depths[:-2] < _SHELL_DEPTH]
        rough = shallow[contrast[1, shallow] > _SHELL_CONTRAST]
        levels = columns[rough[0] : rough[-1] + 2] if len(rough) else rough
        if len(levels):
            reference[0, levels], reference[1, levels[:-1]] = high[0, levels], high[1, levels[:-1]]
            varies[1, levels[0] - 1 : levels[-1] + 1] = True

        self.window = columns[varies[0] | varies[1] | np.r_[False, varies[1, :-1]]]
        self.whole = RadialSystems(mesh, factor * reference[0], factor * reference[1], columns)
        if not len(self.window):
            return
        self.within = RadialSystems(mesh, factor * reference[0], factor * reference[1], self.window)

        actual, layered = conductance[:, self.window], mesh.from_profiles(*reference[:, self.window])
        self.excess = factor * (actual - layered) * (mesh.from_profiles(*varies[:, self.window]) > 0)
        """Δ"""
        self.weight = actual**-0.5
        """Makes the square of a residual current a measure of Joule heat."""
        self.current = abs(factor) * actual
        self.boost = 2 * layered / (actual + layered)
        """With this factor the iteration is a contraction (Pankratov, Avdeev & Kuvshinov 1995)."""
        self.shell = None
        if len(levels):
            in_window = np.searchsorted(self.window, levels)
            self.shell = ShellCharges(mesh, actual, in_window, factor)
            self.boost[:, in_window] = 1
            self.charging = factor * actual

    def solve(self, rhs: Array, *, transpose: bool, guess: Array | None, slack: float) -> Solution:
        # S is symmetric, so `transpose` changes nothing.
        fields, total = np.zeros_like(rhs), 0
        for row, currents in enumerate(rhs):
            if currents.any():
                start = None if guess is None else guess[row].reshape(self.shape)[:, self.window]
                field, iterations = self._solve(currents.reshape(self.shape), start, slack)
                fields[row], total = field.ravel(), total + iterations
        return Solution(fields, total)

    def _solve(self, currents: Array, guess: Array | None, slack: float) -> tuple[Array, int]:
        filled = np.flatnonzero(currents.any(axis=0))
        parts = analyse(self.surface, currents[:, filled])
        spectra = Spectra(*(np.zeros((len(part), self.shape[1]), complex) for part in parts))
        for whole, part in zip(spectra, parts, strict=True):
            whole[:, filled] = part

        iterations = 0
        if len(self.window):
            layered = synthesise(self.surface, self.whole.solve(spectra).columns(self.window))
            field, iterations = self._scatter(layered, guess, self.options.tolerance * slack)
            for whole, part in zip(spectra, analyse(self.surface, self.excess * field), strict=True):
                whole[:, self.window] -= part
        return synthesise(self.surface, self.whole.solve(spectra)), iterations

    def _layered(self, currents: Array) -> Array:
        """L⁻¹ within the window."""
        return synthesise(self.surface, self.within.solve(analyse(self.surface, currents)))

    def _correct(self, weighted: Array) -> tuple[Array, Array]:
        """The preconditioner: a field for a weighted residual, and S times that field, weighted."""
        currents = weighted.reshape(self.weight.shape) * (self.boost / self.weight)
        field = self._layered(currents)
        product = currents + self.excess * field
        if self.shell:
            galvanic = self.shell.field(currents)
            field += galvanic
            product += self.charging * galvanic
        product *= self.weight
        return field, product.ravel()

    def _scatter(self, layered: Array, guess: Array | None, tolerance: float) -> tuple[Array, int]:
        """Return the field in the window, given that of the layered Earth."""
        scale = float(np.linalg.norm(self.weight * self.current * layered))
        field, residual = layered, -(self.weight * self.excess * layered).ravel()
        if guess is not None:
            better = layered - self._layered(self.excess * guess)
            left = (self.weight * self.excess * (guess - better)).ravel()
            if np.linalg.norm(left) < np.linalg.norm(residual):
                field, residual = better, left

        products = 0

        def product(weighted: Array) -> Array:
            nonlocal products
            products += 1
            return self._correct(weighted)[1]

        operator = scipy.sparse.linalg.LinearOperator((residual.size,) * 2, product, dtype=complex)
        # A second round begins after a breakdown, or if rounding made the first end too early.
        while not (size := float(np.linalg.norm(residual))) <= tolerance * scale:
            left_over = self.options.max_iterations - (products + 1) // 2
            if left_over <= 0 or not np.isfinite(size):
                raise SolveError(
                    f"no convergence in {self.options.max_iterations} iterations: the residual is "
                    f"{size / scale:.1e}, not {tolerance:.1e}; raise the solver's max_iterations"
                )
            step, _ = scipy.sparse.linalg.bicgstab(
                operator, residual / size, rtol=0.9 * tolerance * scale / size, maxiter=left_over
            )
            change, explained = self._correct(size * step)
            field, residual, products = field + change, residual - explained, max(products, 1)
        return field, (products + 1) // 2


class ShellCharges:
    """Solves ∇·(σ ∇φ) = ∇·j roughly, for the nodes of a thin shell on the window's columns `levels`.

    The part of φ that is the same at all depths is a 2-D problem and is solved exactly. The rest is ruled by
    conduction across the shell, so each radial line of nodes is solved on its own.
    """

    def __init__(self, mesh: Mesh, conductance: Array, levels: Array, factor: complex) -> None:
        surface, sparse = mesh.surface, scipy.sparse
        self._gradient, self._edges, self._factor = surface.gradient, surface.n_edges, factor
        self._levels, self._layers = slice(levels[0], levels[-1] + 1), slice(levels[0] - 1, levels[-1] + 1)
        lateral, radial = conductance[: self._edges, self._levels], conductance[self._edges :, self._layers]

        self._lines = Tridiagonal(
            abs(self._gradient).T @ lateral + radial[:, :-1] + radial[:, 1:], -radial[:, 1:]
        )
        sheet = self._gradient.T @ sparse.diags_array(lateral.sum(axis=1)) @ self._gradient
        self._sheet = sparse.linalg.splu(
            (sheet + sparse.diags_array(radial[:, 0] + radial[:, -1])).tocsc(),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True},
        )

    def field(self, currents: Array) -> Array:
        """Return ∇φ / iωμ."""
        lateral, radial = currents[: self._edges, self._levels], currents[self._edges :, self._layers]
        charges = (self._gradient.T @ lateral - np.diff(radial, axis=1)) / self._factor
        sheet = self._sheet.solve(charges.sum(axis=1)[:, None].view(float))
        potential = self._lines.solve(charges) + sheet[:, :1] + 1j * sheet[:, 1:]

        field = np.zeros_like(currents)
        field[: self._edges, self._levels] = self._gradient @ potential
        field[self._edges :, self._layers] = np.diff(potential, axis=1, prepend=0, append=0)
        return field
