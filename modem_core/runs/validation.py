"""Data that are held back from the search, and that end it where they are predicted best."""

from __future__ import annotations

from hashlib import sha1
from typing import Any

import numpy as np

from modem_core.contracts import Array, SearchState, Survey
from modem_core.contracts.axes import band_axis, coordinates

_BANDS = 3
"""A site gives up one of so many parts of its periods."""
_GAIN = 0.01
"""A later model must predict this much better, to be worth its further structure."""
_EXPLAINED, _PRICE = 1.05, 0.25
"""Once the RMS is this low, the held-back misfit must also fall as this power of the model's norm. Structure under
one site helps to predict that site's other periods a little, long after it has ceased to be geology."""
_LEAST, _MOST = 6, 20
"""Iterations without such a gain that end the search: the fewer if λ has meanwhile fallen by `_LOOSER`."""
_LOOSER = 4.0


def choose_held_back(survey: Survey, share: float) -> Array:
    """For each entry, whether it is held back.

    A curve is smooth, and so are most of its faults, so a single period would be predicted by its neighbours
    whatever the model. Some sites therefore give up a whole third of their band, with all components. It is never
    the first third, which alone tells the ground just under a site from distortion. A site with one or two is held
    back whole.
    """
    held, along = np.zeros(len(survey), bool), coordinates(survey, band_axis(survey))
    # An order that looks random, and that no other site, edit or version of a library changes.
    order = sorted(
        np.unique(survey.receiver), key=lambda site: sha1(survey.receivers[site].name.encode()).digest()
    )
    for turn, site in enumerate(order):
        own = survey.receiver == site
        places = np.unique(along[own])
        if len(places) >= _BANDS:
            own &= np.isin(along, np.array_split(places, _BANDS)[1 + turn % (_BANDS - 1)])
        if held.sum() + own.sum() / 2 > share * len(survey):
            break
        held |= own
    return held


class Validation:
    """Follows the misfit of the held-back data. `memory` is all that a resumed run needs."""

    def __init__(self, memory: dict[str, Any]) -> None:
        self.memory = memory

    def note(self, state: SearchState, misfit: float) -> None:
        best, norm = self.memory, float(state.x @ state.x)
        needed = (1 - _GAIN) * best.get("misfit", np.inf)
        if best and best["rms"] <= _EXPLAINED and norm > best["norm"] > 0:
            needed *= (best["norm"] / norm) ** _PRICE
        if misfit < needed:
            self.memory = {
                "misfit": misfit,
                "rms": state.rms,
                "norm": norm,
                "x": state.x,
                "iteration": state.iteration,
                "trade_off": state.trade_off,
            }

    def verdict(self, state: SearchState) -> str:
        since = state.iteration - self.memory["iteration"]
        if since >= _MOST or (since >= _LEAST and state.trade_off * _LOOSER <= self.memory["trade_off"]):
            return "a closer fit no longer predicts the held-back data better by enough"
        return ""
