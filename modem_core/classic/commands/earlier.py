"""Keeping an earlier inversion of the same name, whose files a new one writes over, as ModEM's does."""

from __future__ import annotations

import filecmp
import glob
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count, takewhile
from pathlib import Path

from modem_core.errors import ModemError
from modem_core.storage.layout import Paths
from modem_core.storage.lock import locked

_NUMBERED = re.compile(r"_\d{3,}\.(rho|dat|res|prm|grt)")


@contextmanager
def kept_aside(stem: str, folder: Path, say: Callable[[str], None]) -> Iterator[None]:
    """Keep all that is named after `stem` in a new folder, while a new run begins in `folder`.

    The files stay in their places too, where scripts may look for them. If no run begins, all is undone.
    """
    name, parent = Path(stem).name, Path(stem).parent
    numbered = [
        path for path in parent.glob(f"{glob.escape(name)}_*") if _NUMBERED.fullmatch(path.name, len(name))
    ]
    stored = Paths(folder).run.exists()
    if not (numbered or stored):
        yield
        return
    if stored:
        with locked(folder):
            pass  # It is refused if that run is still going.

    earlier = list(takewhile(os.path.lexists, (Path(f"{stem}.earlier{n}") for n in count(1))))
    aside = Path(f"{stem}.earlier{len(earlier) + 1}")
    try:
        aside.mkdir()
        for path in filter(Path.is_file, [*numbered, Path(f"{stem}.log")]):
            # What is left of a still earlier run has been kept already.
            if not any(
                each.exists() and filecmp.cmp(path, each) for each in (kept / path.name for kept in earlier)
            ):
                shutil.copy2(path, aside)
        if stored:
            folder.rename(aside / folder.name)
    except OSError as error:
        shutil.rmtree(aside, ignore_errors=True)
        raise ModemError(f"{aside}: the earlier inversion cannot be kept there: {error.strerror}") from error

    say(f"the earlier inversion of this name is kept in {aside}")
    try:
        yield
    finally:
        if not folder.exists():
            if stored:
                (aside / folder.name).rename(folder)
            shutil.rmtree(aside)
            say("no new inversion began, so the earlier one is back in its place")
