"""The Fortran namelist that newer ModEM reads from the working folder, without its being named."""

from __future__ import annotations

import re
from pathlib import Path

from modem_core.classic.commands.program import VERBOSITIES
from modem_core.errors import InputError
from modem_core.formats.text import TextFile, shown

_NAMES = ("modem.namelist.nl", "namelist.modem.nl")
_AS_HERE = {"covtype": ("ar",), "sff": (".false.", "false", "f", ".f.")}
"""The values that ask for what is done here anyway."""

_QUOTED = r"""'[^']*'|"[^"]*\""""
_UNTIL_COMMENT = re.compile(rf"(?:{_QUOTED}|[^!])*")
_SETTING = re.compile(rf"(?<![\w%])([A-Za-z][\w%]*(?:\([^()=]*\))?)\s*=\s*({_QUOTED}|[^\s,/]*)")


def read_namelist() -> str | None:
    """Warn of each setting that is not honoured, and return the verbosity if that is set."""
    verbosity = None
    for path in filter(Path.is_file, map(Path, _NAMES)):
        try:
            text = TextFile.read(path)
        except InputError as error:
            if "empty" in error.cause:
                continue
            raise
        for line, content in enumerate(text.lines, 1):
            code = _UNTIL_COMMENT.match(content[:1000])
            for key, given in _SETTING.findall(code[0] if code else ""):
                value = given.strip("'\" ")
                if key.lower() == "output_level" and value.lower() in VERBOSITIES:
                    verbosity = value.lower()
                elif value.lower() not in _AS_HERE.get(key.lower(), ()):
                    text.notice(f"the setting {key[:40]} = {shown(value)} is not honoured", line)
    return verbosity
