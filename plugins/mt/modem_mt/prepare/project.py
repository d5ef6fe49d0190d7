"""The steps of `modem prepare`, in order."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from modem_core.classic.formats import CovarianceFile, write_covariance, write_covariance_2d
from modem_core.contracts import (
    Array,
    DataFormat,
    DataFunctional,
    Datum,
    Method,
    ModelFormat,
    PrepareLog,
    Site,
    Survey,
    Transmitter,
)
from modem_core.errors import InputError
from modem_core.geography import Frame
from modem_core.registry import installed
from modem_mt.field.reading import Tell, read_folder, require_field_extra
from modem_mt.field.sounding import Sounding, listing
from modem_mt.prepare.earth import Earth, build_earth
from modem_mt.prepare.periods import choose_periods
from modem_mt.prepare.settings import Settings
from modem_mt.prepare.strike import find_strike, profile_azimuth

# For each method, where the elements of a sounding go: data type, component and sign.
_Z, _T = "Full_Impedance", "Full_Vertical_Components"
_ELEMENTS = {
    "mt3d": {
        (0, 0): (_Z, "ZXX", 1),
        (0, 1): (_Z, "ZXY", 1),
        (1, 0): (_Z, "ZYX", 1),
        (1, 1): (_Z, "ZYY", 1),
        (2, 0): (_T, "TX", 1),
        (2, 1): (_T, "TY", 1),
    },
    "mt2d": {
        (0, 1): ("TE_Impedance", "TE", 1),
        (1, 0): ("TM_Impedance", "TM", 1),
        (2, 1): ("Tzy_Impedance", "Ty", -1),
    },
}

_RUN_FILE = """\
# Map frame: {frame}

[model]
prior = "prior.rho"

[[survey]]
method = "{method}"
data = "observed.dat"

[covariance]
name = "{covariance}"
file = "model.cov"  # the smoothing, and masks that hold air (0) and sea (9) fixed

[search]
name = "lbfgs"  # `modem plugins` lists the others
target_rms = 1.05
max_iterations = 100
"""


def write_run(source: Path, folder: Path, settings: Settings, log: PrepareLog) -> str:
    """Write the inputs of a run into `folder`, and return the text of its run file."""
    method = installed().find(Method, settings.method)()
    require_field_extra()
    note, decide = log.detail, log.decision

    soundings = read_folder(source, note)
    frame = Frame.about(*_places(soundings))
    centre = f"latitude {frame.latitude:.4f}°, longitude {frame.longitude:.4f}°"
    decide(f"Sites: {len(soundings)}, projected about {centre}")
    _refuse_strays(soundings, frame, source)
    periods = choose_periods(soundings, settings)
    decide(f"Periods: {len(periods)} from {periods[0]:.4g} to {periods[-1]:.4g} s")

    frame = frame.turned(_rotation(soundings, frame, periods, settings, decide))
    azimuths = frame.azimuths(*_places(soundings))
    turn = np.abs(azimuths - frame.rotation).max()
    decide(f"Axes: x points {frame.rotation:g}° east of north; grid convergence adds up to {turn:.2f}°")
    size = "the off-diagonal |Z| of each row" if settings.floor_of == "row" else "√|Zxy Zyx|"
    decide(f"Error floors: {100 * settings.floor:g} % of {size}; {settings.tipper_floor:g} for the tipper")

    chosen = [_select(*pair, periods, settings, note) for pair in zip(soundings, azimuths, strict=True)]
    soundings = [each for each in chosen if each.present.any()]
    if not soundings:
        raise InputError("no data are left at the periods chosen", source)

    earth = build_earth(soundings, frame, settings, decide)
    notes = {
        "comment": f"modem prepare: {earth.frame}",
        "origin": f"{frame.latitude:.6f} {frame.longitude:.6f}",
    }
    survey = Survey.of(_data(soundings, earth, method, installed().data_types(method.name)), notes=notes)
    decide(f"Data: {len(survey) // 2} complex values of {', '.join(kind.name for kind in survey.data_types)}")
    for sentence in method.advise(earth.prior, survey):
        log.warning(sentence)

    model_format = installed().find(ModelFormat, method.default_model_format)()
    model_format.write(folder / "prior.rho", replace(earth.prior, notes={"comment": notes["comment"]}))
    installed().find(DataFormat, method.default_data_format)().write(folder / "observed.dat", method, survey)
    if method.name == "mt2d":
        write_covariance_2d(folder / "model.cov", CovarianceFile.uniform(earth.masks, 0.1, 10))
    else:
        write_covariance(folder / "model.cov", CovarianceFile.uniform(earth.masks, 0.3, 1))
    return _RUN_FILE.format(frame=earth.frame, method=method.name, covariance=method.default_covariance)


def _places(soundings: Sequence[Sounding]) -> tuple[Array, Array]:
    return np.array([each.latitude for each in soundings]), np.array([each.longitude for each in soundings])


def _refuse_strays(soundings: Sequence[Sounding], frame: Frame, source: Path) -> None:
    """A lost sign in one header would otherwise make a grid that spans half the globe."""
    latitudes, longitudes = _places(soundings)
    if np.all(np.hypot(*frame.to_grid(latitudes, longitudes)) < 2.5e6):
        return
    north, east = np.radians(latitudes), np.radians(longitudes)
    points = np.c_[np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    far = soundings[int(np.argmin(points @ points.sum(axis=0)))]
    raise InputError(
        f"the sites span over 5000 km, too far for one rectangular grid; the remotest is {far.name}, "
        f"at latitude {far.latitude:.3f}°, longitude {far.longitude:.3f}°",
        source,
    )


def _rotation(
    soundings: Sequence[Sounding], frame: Frame, periods: Array, settings: Settings, tell: Tell
) -> float:
    if settings.rotation is not None or settings.method == "mt3d":
        return settings.rotation or 0.0
    if len(soundings) < 2:
        raise InputError("one site makes no profile; give the strike with --rotation")
    places = _places(soundings)
    turned = [
        each.turned_to(azimuth) for each, azimuth in zip(soundings, frame.azimuths(*places), strict=True)
    ]
    band = np.geomspace(periods[0], periods[-1], 4 * len(periods))
    return find_strike([each.at(band) for each in turned], profile_azimuth(*frame.to_grid(*places)), tell)


def _select(measured: Sounding, azimuth: float, periods: Array, settings: Settings, tell: Tell) -> Sounding:
    """Turn, interpolate and floor the data of one site."""
    used = np.zeros((3, 2), bool)
    for row, column in _ELEMENTS[settings.method]:
        used[row, column] = row < 2 or settings.tipper

    def drop(lost: Array, at: Array, cause: str) -> None:
        if np.any(lost & used):
            tell(f"site {measured.name}: dropped {listing(lost & used, at)}: {cause}")

    turned = measured.turned_to(azimuth)
    lost = measured.present & ~turned.present
    if settings.method == "mt3d" and lost.sum() > measured.present.sum() / 4:
        own = float(np.median(measured.azimuths[:, 0]))
        tell(f"site {measured.name}: its tensors are incomplete, so they stay in their own axes at {own:g}°")
        turned = measured.turned_to(own)
    drop(measured.present & ~turned.present, measured.periods, "an incomplete tensor cannot be turned")

    sampled = turned.at(periods)
    drop(~sampled.present & turned.present.any(axis=0), periods, "beyond the periods measured, or in a gap")
    floored = sampled.with_floors(settings.floor, settings.floor_of, settings.tipper_floor)
    drop(floored.present & (floored.errors <= 0), periods, "no error is given, and no floor applies")
    kept = floored.keeping(used & (floored.errors > 0))
    if not kept.present.any():
        tell(f"site {measured.name}: dropped, as none of its data are left")
    return kept


def _data(
    soundings: Sequence[Sounding], earth: Earth, method: Method, data_types: Mapping[str, DataFunctional]
) -> Iterator[Datum]:
    sites = []
    for each, place, azimuth in zip(
        soundings, earth.places, earth.frame.azimuths(*_places(soundings)), strict=True
    ):
        own = round(float(each.azimuths[0, 0] - azimuth), 3) + 0.0
        x, y, z = place.tolist()
        position = round(each.latitude, 6), round(each.longitude, 6)
        sites.append(Site(each.name, x, y, z, *position, (own, own + 90), (own, own + 90)))
    for sounding, site in zip(soundings, sites, strict=True):
        for index, row, column in np.argwhere(sounding.present).tolist():
            kind, component, sign = _ELEMENTS[method.name][row, column]
            value, error = sounding.values[index, row, column], sounding.errors[index, row, column]
            period = Transmitter(float(sounding.periods[index]))
            yield Datum(period, data_types[kind], site, component, sign * value, error)
