"""Galvanic distortion of the electric field at each site, Z_observed = D Z, as further unknowns."""

import json
import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy
from pydantic import Field, NonNegativeFloat

from modem_core.contracts import (
    Array,
    InputPath,
    Model,
    ModelMapping,
    Nuisance,
    Parametrisation,
    Site,
    Survey,
)
from modem_core.errors import InputError
from modem_core.formats.table import Columns, write_table
from modem_core.formats.text import shown
from modem_core.mappings import by_property
from modem_core.maps import Chain, Linear, Map, Pointwise, Select, Stack

log = logging.getLogger(__name__)

_ENTRIES = ("xx", "xy", "yx", "yy")
_TABLE = Columns(required=("site", *_ENTRIES), names=("site",))


class Distortion(ModelMapping):
    """A real 2×2 distortion matrix at each MT site. The result goes to distortion.csv."""

    name = "distortion"
    stage = "properties"

    deviation: NonNegativeFloat = Field(
        0.3,
        description="the change in an entry that costs as much as a unit of ‖x‖; 0 holds the matrices fixed",
    )
    file: InputPath | None = Field(
        None, description="a distortion.csv with the prior matrices; a site that it lacks has the identity"
    )

    projected: bool = Field(
        False,
        description="fit each site's matrix at every step, inside the misfit; `deviation` is then the standard "
        "deviation of each channel's ln(gain) and of its share of the other, whatever the trade-off",
    )

    def complete(self, prior: Model, surveys: Sequence[Survey]) -> Model:
        sites = list(
            dict.fromkeys(
                each.name for survey in surveys for each in survey.receivers if isinstance(each, Site)
            )
        )
        if not sites:
            raise InputError(f"the mapping '{self.name}' is for MT sites, and this run has none")
        known = _matrices(prior) if "distortion" in prior.properties else {}
        if self.file and not known:
            known = _read(self.file)
            if not known.keys() & set(sites):
                raise InputError("none of its sites is in the data", self.file)
            if unused := sorted(known.keys() - set(sites)):
                log.warning(
                    "%s: rows for sites without data are not used: %s", self.file, shown(", ".join(unused))
                )
        matrices = np.array([known.get(site, np.eye(2)) for site in sites])
        notes = {**prior.notes, "distortion_sites": json.dumps(sites)}
        return replace(prior.with_properties(distortion=matrices), notes=notes)

    def parametrise(self, model: Model) -> Parametrisation:
        change = self._change(model.properties["distortion"])
        found = by_property(model, {"distortion": change})
        if not self.projected:
            return found
        # A gain common to all sites is the model's level, which the data can hardly tell from it. So the mean of
        # ln(gain) is held near 0, ten times more tightly than chance would hold it.
        gains = np.zeros(found.parameters.properties["distortion"].shape)
        gains[:, [0, -1]] = 1
        constraint = 10 * gains.ravel() / np.sqrt(gains.sum())
        return replace(found, nuisance=Nuisance("distortion", change[1], constraint))

    def _change(self, prior: Array) -> tuple[Callable[[Array], Array], Map]:
        if self.projected:
            return self._gains_and_shares(prior)
        scaling = self.deviation * scipy.sparse.eye_array(prior.size, format="csr")
        return lambda matrices: self._in_deviations(matrices - prior).reshape(-1, 4), Linear(
            scaling, prior.ravel()
        )

    def _gains_and_shares(self, prior: Array) -> tuple[Callable[[Array], Array], Map]:
        """D = diag(exp a, exp d) [[1, b], [c, 1]] times the prior's, so that a gain of 2 is as likely as one of ½."""
        entries, diagonal = np.arange(prior.size), np.tile([True, False, False, True], len(prior))
        gains = Select(entries // 4 * 4 + 3 * (entries // 2 % 2))
        shares = Linear(scipy.sparse.diags_array(self.deviation * ~diagonal), 1.0 * diagonal)
        product = Pointwise(lambda gain, share: np.exp(self.deviation * gain) * share, 2)
        blocks = [scipy.sparse.coo_array(np.kron(np.eye(2), each.T)) for each in prior]
        after_prior = scipy.sparse.block_diag(blocks, "csr")

        def encode(matrices: Array) -> Array:
            own = matrices @ np.linalg.inv(prior)
            gain = np.maximum(np.einsum("nii->ni", own), 1e-2)[:, :, None]
            return self._in_deviations(np.where(np.eye(2), np.log(gain), own / gain)).reshape(-1, 4)

        return encode, Chain(Stack(gains, shares), product, Linear(after_prior))

    def _in_deviations(self, change: Array) -> Array:
        return change / self.deviation if self.deviation else np.zeros_like(change)

    def concerns(self, model: Model) -> Sequence[tuple[str, str]]:
        matrices = _matrices(model)
        # The gains along the directions that a matrix stretches most and least.
        gains = dict(
            zip(matrices, np.linalg.svd(np.array([*matrices.values()]), compute_uv=False), strict=True)
        )
        strength = {site: np.abs(np.log(np.maximum(each, 1e-9))).max() for site, each in gains.items()}
        strong = [
            site for site in sorted(gains, key=lambda site: -strength[site]) if strength[site] > np.log(3)
        ]
        found = []
        if strong:
            named = ", ".join(
                f"{site} (gains {gains[site][0]:.2g} and {gains[site][1]:.2g})" for site in strong[:5]
            )
            finding = f"strong distortion at {len(strong)} of {len(gains)} sites: {named}{', …' * (len(strong) > 5)}"
            found.append(
                (
                    finding,
                    "check their dipoles' lengths and directions; shallow cells under them are uncertain",
                )
            )
        typical = float(np.median([each.prod() for each in gains.values()]))
        if len(gains) >= 5 and not 2 / 3 < typical < 1.5:
            finding = f"distortion scales the apparent resistivity of the typical site by {typical:.2g}"
            found.append(
                (finding, "a smaller `deviation` in [[mapping]], or a prior that is nearer the data")
            )
        return found

    def write(self, folder: Path, model: Model) -> None:
        rows = [[site, *matrix.round(8).ravel()] for site, matrix in _matrices(model).items()]
        write_table(folder / "distortion.csv", _TABLE.required, rows)


class StaticShift(Distortion):
    """A positive gain for each electric channel at each MT site. The result goes to distortion.csv."""

    name = "static-shift"

    deviation: NonNegativeFloat = Field(
        0.3, description="the change in ln(gain) that costs as much as a unit of ‖x‖; 0 holds the gains fixed"
    )

    def _change(self, prior: Array) -> tuple[Callable[[Array], Array], Map]:
        def encode(matrices: Array) -> Array:
            gains = np.linalg.norm(matrices, axis=2) / np.linalg.norm(prior, axis=2)
            return self._in_deviations(np.log(gains))

        # Each gain multiplies one row of the prior's matrix.
        entries = np.arange(prior.size)
        rows = scipy.sparse.csr_array((prior.ravel(), (entries, entries // 2)))
        return encode, Chain(Pointwise(lambda m: np.exp(self.deviation * m)), Linear(rows))


def _matrices(model: Model) -> dict[str, Array]:
    sites = json.loads(model.notes.get("distortion_sites", "[]"))
    if model.properties["distortion"].shape != (len(sites), 2, 2):
        raise InputError("the model's distortion needs one 2×2 matrix per name in its note distortion_sites")
    return dict(zip(sites, model.properties["distortion"], strict=True))


def _read(path: Path) -> dict[str, Array]:
    matrices = {}
    for row in _TABLE.read(path):
        site = row.text("site")
        if site in matrices:
            raise row.fault(f"the site {shown(site)} comes twice")
        matrices[site] = np.reshape([row.number(entry) for entry in _ENTRIES], (2, 2))
        if np.linalg.matrix_rank(matrices[site]) < 2:
            raise row.fault(f"the matrix of site {shown(site)} is singular")
    return matrices
