"""The 2-D MT forward problem: one system per period, holding the modes that the data need."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from pydantic import Field

from modem_core.contracts import Array, Method, Model, Site, Survey, System
from modem_core.errors import InputError
from modem_core.grids import without_surface
from modem_core.numerics.advice import grid_advice
from modem_mt.sensors import Sensors
from modem_mt2d import field_file
from modem_mt2d.equations import Equations
from modem_mt2d.section import Section, air, modem_air, padded, profile_grid
from modem_mt2d.sites import Sites

_MODES = ("TE", "TM")


class Mt2d(Method):
    """2-D magnetotellurics: TE, TM and tipper, with topography and sea floor."""

    name = "mt2d"
    receiver_type = Site
    properties = ("conductivity", "conductivity_y", "conductivity_z", "distortion")
    default_solver = "banded"
    default_covariance = "diffusion"
    default_model_format = "mt2d"

    conventions: Literal["accurate", "modem"] = Field(
        "accurate",
        description="'modem' takes ModEM's air, boundaries and interpolation, to reproduce its numbers",
    )
    sensors: list[Sensors] = Field(
        [], description="tables that tilt the sensors of some sites, or give their dipoles a length or a path"
    )

    def discretise(self, prior: Model, survey: Survey) -> list[System]:
        prior = self._as_seen(prior)
        grid, like_modem = profile_grid(prior), self.conventions == "modem"
        earth = Section.of(grid) if like_modem else padded(prior, survey)
        sections = {
            "TE": earth.under_air(modem_air(grid) if like_modem else air(earth)),
            "TM": earth.finer_on_slopes(),
        }
        needed = {mode for kind in survey.data_types for mode in getattr(kind, "modes", _MODES)}
        sections = {mode: section for mode, section in sections.items() if mode in needed}

        equations = Equations(prior, sections, like_modem=like_modem)
        sites = Sites(equations, prior, survey, self.sensors, like_modem=like_modem)
        return [
            System(
                label=f"period {transmitter.period:g} s",
                stiffness=equations.stiffness,
                couplings=equations.couplings(transmitter.omega),
                n_sources=1,
                sources=equations.sources,
                sampling=sites.sampling,
                readings=[sites.reading(index)],
                structure=equations,
            )
            for index, transmitter in enumerate(survey.transmitters)
        ]

    def write_fields(
        self, path: Path, model: Model, survey: Survey, solutions: Iterable[tuple[System, Array]]
    ) -> None:
        if self.conventions != "modem":
            raise InputError('the file of 2-D fields holds no grid, so it needs conventions = "modem"', path)
        field_file.write_fields(path, survey, solutions)

    def advise(self, prior: Model, survey: Survey) -> list[str]:
        grid, sentences = profile_grid(prior), grid_advice(self._as_seen(prior), survey)
        if grid.surface and self.conventions == "modem":
            sentences.append("ModEM's conventions disregard the surface, and take each cut cell as all rock")
        return sentences

    def _as_seen(self, model: Model) -> Model:
        """ModEM knows only whole cells."""
        return without_surface(model) if self.conventions == "modem" else model
