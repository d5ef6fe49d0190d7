"""What the sites around each site measured."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy

from modem_core.contracts import Array
from modem_mt.field.sounding import Sounding

_COUNT = 6
_RADIUS = 6.371e6


def usable(sounding: Sounding) -> Array:
    """The values, with NaN for those that are masked."""
    return np.where(sounding.present, sounding.values, complex(np.nan, np.nan))


def median(values: Array) -> Array:
    """Along the first axis, passing over NaN; NaN, and no warning, where there is nothing else."""
    ordered = np.sort(np.concatenate([values, np.full((1, *values.shape[1:]), np.nan)]), axis=0)
    count = np.sum(~np.isnan(ordered), axis=0, keepdims=True)
    low, high = (np.take_along_axis(ordered, at // 2, axis=0)[0] for at in (np.maximum(count - 1, 0), count))
    return (low + high) / 2


def mean_phases(values: Array) -> Array:
    """In degrees, of Zxy - Zyx, which no turn of the axes changes."""
    return np.angle(values[:, 0, 1] - values[:, 1, 0], deg=True)


class Neighbours:
    """Results are at the periods of the site that is asked about, and NaN unless two others have data there."""

    def __init__(self, soundings: Sequence[Sounding]) -> None:
        self._soundings = soundings
        self._geographic = [usable(each.turned_to(0)) for each in soundings]
        north, east = np.radians([(each.latitude, each.longitude) for each in soundings]).T
        self._places = (
            _RADIUS * np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
        )
        ranks = list(range(1, min(_COUNT + 1, len(soundings)) + 1))
        nearest = scipy.spatial.KDTree(self._places).query(self._places, ranks)[1]
        self._nearest = [row[row != index][:_COUNT] for index, row in enumerate(nearest)]

    def level(self, index: int) -> Array:
        """Their typical |Z|."""
        flat = {
            other: np.fmax.reduce(np.abs(usable(each)[:, :2]), axis=(1, 2)) * np.sqrt(each.periods)
            for other in self._nearest[index]
            for each in [self._soundings[other]]
        }
        return _typical(self._gathered(index, flat)) / np.sqrt(self._soundings[index].periods)

    def phase(self, index: int) -> Array:
        phases = {other: mean_phases(self._geographic[other]) for other in self._nearest[index]}
        return _typical(self._gathered(index, phases))

    def tipper_size(self, index: int) -> Array:
        sizes = {
            other: np.linalg.norm(self._geographic[other][:, 2], axis=1) for other in self._nearest[index]
        }
        return _typical(self._gathered(index, sizes))

    def opposed(self, index: int, tipper: Array, azimuth: float | None) -> Array:
        """Whether a tipper is minus that of the nearest sites, at the periods at which those all agree.

        With an `azimuth` the answer is for each of its components in those axes, and without for the vector.
        """
        turn = np.radians(azimuth or 0.0)
        axes = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
        turned = {other: self._geographic[other][:, 2] @ axes for other in self._nearest[index][:4]}
        theirs = np.stack(
            [
                self._gathered(index, {key: each[:, column] for key, each in turned.items()})
                for column in (0, 1)
            ],
            -1,
        )
        usual = _typical(theirs.real) + 1j * _typical(theirs.imag)

        def size(values: Array) -> Array:
            return np.linalg.norm(values, axis=-1, keepdims=True) if azimuth is None else np.abs(values)

        agreed = (size(usual) > 0.07) & np.all(size(theirs - usual) < 0.6 * size(usual), axis=0)
        agreed &= np.isfinite(size(tipper))
        against = agreed & (size(tipper + usual) < 0.6 * size(usual))
        return (agreed.sum(axis=0) > 2) & (against.sum(axis=0) >= 0.8 * agreed.sum(axis=0))

    def encloses(self, index: int) -> bool:
        """Whether the nearest sites lie on opposite sides of it. A tipper does reverse across a conductor."""
        offsets = self._places[self._nearest[index][:4]] - self._places[index]
        lengths = np.linalg.norm(offsets, axis=1)
        return bool(np.any(offsets @ offsets.T < -0.7 * np.outer(lengths, lengths)))

    def _gathered(self, index: int, curves: dict[int, Array]) -> Array:
        """A row for each other site."""
        wanted = np.log(self._soundings[index].periods)
        rows = np.full((len(curves), len(wanted)), np.nan, np.result_type(float, *curves.values()))
        for row, (other, curve) in zip(rows, curves.items(), strict=True):
            if (held := np.isfinite(curve)).any():
                x = np.log(self._soundings[other].periods[held])
                within = (wanted > x[0] - 0.1) & (wanted < x[-1] + 0.1)
                row[within] = np.interp(wanted[within], x, curve[held])
        return rows


def _typical(rows: Array) -> Array:
    return np.where(np.isfinite(rows).sum(axis=0) > 1, median(rows), np.nan)
