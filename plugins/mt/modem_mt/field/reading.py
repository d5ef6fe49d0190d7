"""Reading a folder of field files, and naming what cannot be used."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from modem_core.errors import InputError
from modem_mt.field.edi import read_edi
from modem_mt.field.emtf import read_emtf
from modem_mt.field.sounding import Sounding, listing

Tell = Callable[[str], None]

_READERS = {".edi": read_edi, ".xml": read_emtf}
_LONGEST_NAME = 20  # ModEM compares no more of a site's code


def read_folder(folder: Path, tell: Tell) -> list[Sounding]:
    """Read every EDI and EMTF XML file. Each file or datum that is left out is named, with the cause."""
    if not folder.is_dir():
        raise InputError("there is no such folder", folder)
    paths = sorted(path for path in folder.iterdir() if path.is_file() and not path.name.startswith("."))
    if not any(path.suffix.lower() in _READERS for path in paths):
        raise InputError("it holds no .edi or .xml files", folder)

    soundings: dict[str, Sounding] = {}
    sources: dict[tuple[float, float, bytes], str] = {}
    for path in paths:
        try:
            sounding = read_sounding(path, tell)
        except InputError as error:
            tell(f"dropped {InputError(error.cause, path.name, error.line)}")
            continue
        content = (sounding.latitude, sounding.longitude, sounding.values.tobytes())
        if sources.setdefault(content, path.name) != path.name:
            tell(f"dropped {path.name}: it repeats {sources[content]}")
            continue
        name = _free_name(sounding.name, soundings)
        if name != sounding.name:
            tell(f"{path.name}: the site '{sounding.name}' is now called {name}")
        soundings[name] = replace(sounding, name=name)
    if not soundings:
        raise InputError("none of its files can be used", folder)
    return list(soundings.values())


def read_sounding(path: Path, tell: Tell) -> Sounding:
    """Read one file, or raise an `InputError` with the cause."""

    def about_file(sentence: str) -> None:
        tell(f"{path.name}: {sentence}")

    if path.suffix.lower() not in _READERS:
        raise InputError("it is not an .edi or .xml file", path)
    _quieten_library()
    try:
        sounding = _READERS[path.suffix.lower()](path, about_file)
    except InputError as error:
        raise InputError(error.cause, path, error.line) from None
    except Exception as error:  # The library lets through whatever a damaged file makes it meet.
        cause = " ".join(str(error).split())[:200]
        raise InputError(f"it cannot be read ({type(error).__name__}: {cause})", path) from error

    place = np.array([sounding.latitude, sounding.longitude])
    if not place.any():
        raise InputError("it gives no position: latitude and longitude are absent or 0", path)
    if not (np.all(np.abs(place) <= [90, 360]) and np.isfinite(sounding.elevation)):
        raise InputError(f"latitude {place[0]:g}, longitude {place[1]:g} is no place on Earth", path)
    if not np.all(np.isfinite(sounding.periods) & (sounding.periods > 0)):
        raise InputError("its periods are not all positive numbers", path)
    sounding = _cleaned(sounding, about_file)
    if not sounding.present.any():
        raise InputError("it holds no impedance and no tipper", path)
    _check_quadrants(sounding, about_file)
    return sounding


def require_field_extra() -> None:
    for package in ("mt_metadata", "pyproj"):
        if find_spec(package) is None:
            raise InputError(f"field files need {package}: pip install mt_metadata pyproj")


def _quieten_library() -> None:
    import_module("mt_metadata")  # It sends its log to standard output as it is imported.
    import_module("loguru").logger.disable("mt_metadata")


def _cleaned(raw: Sounding, tell: Tell) -> Sounding:
    """Sort by period, and mark what is missing. Writers put 0 or EMPTY for that."""
    periods, first = np.unique(raw.periods, return_index=True)
    for period in np.delete(raw.periods, first):
        tell(f"dropped the second set of data at {period:.4g} s")
    values, errors, azimuths = raw.values[first], raw.errors[first], raw.azimuths[first]

    held = np.isfinite(values) & (values != 0) & np.isfinite(azimuths)[:, [0, 0, 1], None]
    # Over a 1-D or 2-D earth, synthetic diagonals are truly 0. They come with errors; fillers do not.
    held |= (values == 0) & (errors > 0) & held.any(axis=2, keepdims=True)
    lost = ~held & (held.any(axis=0) | (values != 0))
    if lost.any():
        tell(f"dropped {listing(lost, periods)}: empty, zero or not a number")
    errors = np.where(held & np.isfinite(errors), errors, 0)
    if (held & (errors == 0)).any():
        tell(f"no errors for {listing(held & (errors == 0), periods)}: the floors stand in")
    values = np.where(held, values, np.nan)
    return replace(raw, periods=periods, values=values, errors=errors, azimuths=np.nan_to_num(azimuths))


def _check_quadrants(sounding: Sounding, tell: Tell) -> None:
    for name, impedance in (("ZXY", sounding.values[:, 0, 1]), ("ZYX", -sounding.values[:, 1, 0])):
        impedance = impedance[np.isfinite(impedance)]
        if np.sum((impedance.real < 0) | (impedance.imag < 0)) > 0.6 * len(impedance):
            tell(f"most phases of {name} are out of their quadrant; check the polarity and the sign of time")


def _free_name(name: str, taken: dict[str, Sounding]) -> str:
    """Data files part their columns at blanks and commas, and Fortran ends a line at a slash."""
    stem = re.sub(r"[^!-~]+|[,/'\"#*;]", "_", name)[:_LONGEST_NAME]
    stem = re.sub(r"^[>+]", "_", stem)
    free, count = stem, 1
    while free in taken:
        count += 1
        free = f"{stem[: _LONGEST_NAME - 1 - len(str(count))]}_{count}"
    return free
