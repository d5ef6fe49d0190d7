"""The formats, as plugins. Every command loads this, so each parser is imported when it is used."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from importlib import import_module
from pathlib import Path
from typing import ClassVar

from modem_core.contracts import FieldReader
from modem_mt.field.sounding import Sounding


class _Format(FieldReader):
    methods = ("mt3d", "mt2d")
    _parser: ClassVar[str]
    """A module of this package, and its function."""
    _mark: ClassVar[str | None] = None
    """What shows near the start of such a file, for formats whose names end in anything."""

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if path.suffix.lower() in cls.suffixes or not cls._mark:
            return path.suffix.lower() in cls.suffixes
        with path.open("rb") as file:
            start = file.read(16384).replace(b"\0", b"").decode("latin-1")
        return bool(re.search(cls._mark, start.replace("\r", "\n"), re.IGNORECASE | re.MULTILINE))

    def read(self, path: Path, tell: Callable[[str], None]) -> Sequence[Sounding]:
        module, function = self._parser.split(".")
        return getattr(import_module(f"modem_mt.field.{module}"), function)(path, tell)


class Edi(_Format):
    """SEG EDI: impedances, resistivities and phases, or spectra."""

    name, suffixes, _parser = "edi", (".edi",), "edi.read_edi"


class EmtfXml(_Format):
    """EMTF XML, as the EarthScope archive has it."""

    name, suffixes, _parser = "emtf_xml", (".xml",), "emtf.read_emtf"


class ZFile(_Format):
    """The Z-files of EMTF and Aurora."""

    name, suffixes, _parser = "zfile", (".zmm", ".zrr", ".zss"), "zfile.read_zfile"


class JFile(_Format):
    """The J format of BIRRP and others."""

    name, suffixes, _parser = "jfile", (".j",), "jfile.read_jfile"
    _mark = r"\A(?:#.*|\s)*+>(AZIMUTH|LATITUDE|LONGITUDE|ELEVATION) *="


class ZongeAvg(_Format):
    """Zonge's averages, from MTEdit, ASTATIC or AMTAVG."""

    name, suffixes, _parser = "zonge_avg", (".avg",), "zonge.read_avg"


class Mth5(_Format):
    """The transfer functions of an MTH5 collection."""

    name, suffixes, _parser = "mth5", (".mth5",), "mth5.read_mth5"

    @classmethod
    def recognises(cls, path: Path) -> bool:
        if path.suffix.lower() not in (".h5", ".hdf5"):
            return super().recognises(path)
        import h5py

        with h5py.File(path, "r") as file:
            return "MTH5" in str(file.attrs.get("file.type", ""))


class ModemFile(_Format):
    """A ModEM data file, whose periods and errors are kept."""

    name, _parser = "modem", "modem_file.read_modem"
    _mark = r"^[ \t\"]*>[ \t]*((Full|Off_Diagonal|Remote|TE|TM|Tzy|Rho_Phs)_\w+|Phase_Tensor)[ \t\",;]*$"


READERS: list[type[FieldReader]] = [Edi, EmtfXml, ZFile, JFile, ZongeAvg, Mth5, ModemFile]
