"""Calls the kernels, if possible without loading numba.

Numba and LLVM cost every process 130 MB and over half a second, even to run code from their cache. So on
Linux, where there is a linker (`ld`), each kernel is compiled once into a shared library, and later
processes only load that. Elsewhere, or with MODEM_LINK_KERNELS=0, numba runs the same kernels itself.
"""

import ctypes
import hashlib
import importlib
import logging
import os
import re
import shutil
import struct
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from modem_core.files import atomic
from modem_core.numerics import kernel_cache
from modem_core.numerics.multigrid.kernels import source_digest

_LOG = logging.getLogger(__name__)
_SYMBOL = "modem_kernel"
_LIBRARIES: dict[str, Any] = {}
_LOADING = threading.Lock()
_SETTING = re.compile("NUMBA_(?!CACHE_DIR|NUM_THREADS|THREADING_LAYER)")
"""The variables that may change the code, such as NUMBA_CPU_NAME and NUMBA_CPU_FEATURES."""
_version = cache(metadata.version)


def bind(name: str, *fixed: Any) -> Callable[..., None]:
    """The kernel 'module.function' with its first arguments given, like `functools.partial`.

    Arguments are C-ordered arrays, Python's int, float and complex, and tuples of these.
    """
    fixed_kinds, fixed_bytes = _describe(fixed)

    def call(*rest: Any) -> None:
        kinds, packed = _describe(rest)
        key = name + fixed_kinds + kinds
        if key not in _LIBRARIES:
            with _LOADING:
                _LIBRARIES[key] = _entry_point(key, name, (*fixed, *rest))
        if (function := _LIBRARIES[key]) is None:
            _kernel(name)(*fixed, *rest)
        elif function(unused := ctypes.create_string_buffer(16), unused, fixed_bytes + packed):
            raise RuntimeError(f"the kernel {name} failed")

    return call


def _describe(value: Any) -> tuple[str, bytes]:
    """A value's type, and its bytes as numba lays them out."""
    if isinstance(value, tuple):
        parts = [_describe(item) for item in value]
        return f"({','.join(kind for kind, _ in parts)})", b"".join(packed for _, packed in parts)
    if isinstance(value, np.ndarray) and value.flags.c_contiguous:
        words = (0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides)
        return f"{value.dtype.char}{value.ndim}", struct.pack(f"{len(words)}q", *words)
    if isinstance(value, complex):
        return "complex", struct.pack("2d", value.real, value.imag)
    return (
        ("float", struct.pack("d", value)) if isinstance(value, float) else ("int", struct.pack("q", value))
    )


@cache
def _kernel(name: str) -> Any:
    module, function = name.split(".")
    return getattr(importlib.import_module(f"{__package__}.kernels.{module}"), function)


def _entry_point(key: str, name: str, arguments: tuple[Any, ...]) -> Any:
    """The kernel in its shared library, which is made if need be; None if there can be none."""
    if sys.platform != "linux" or sys.maxsize < 2**32 or os.environ.get("MODEM_LINK_KERNELS") == "0":
        return None
    try:
        file_name = f"{name}-{hashlib.sha256(_fingerprint() + key.encode()).hexdigest()[:20]}.so"
        path = _find(file_name) or _build(file_name, name, arguments)
        return path and ctypes.CDLL(str(path))[_SYMBOL]
    except Exception as error:  # a full disk, one mounted noexec, a numba with other internals
        _LOG.debug("numba runs %s, which could not be linked: %r", name, error)
        return None


def _find(file_name: str) -> Path | None:
    """Each library ends in its checksum, since loading a damaged one would crash the process."""
    for path in (folder / file_name for folder in kernel_cache.readable_folders()):
        with suppress(OSError):
            content = path.read_bytes() if kernel_cache.trusted(path) else b""
            if content[-32:] == hashlib.sha256(content[:-32]).digest():
                return path
    return None


def _build(file_name: str, name: str, arguments: tuple[Any, ...]) -> Path | None:
    # What has stopped one kernel would stop the next, but only after the time to compile it.
    if None in _LIBRARIES.values() or not (linker := shutil.which("ld")):
        return None
    if not (folder := kernel_cache.writable_folder()):
        return None
    with kernel_cache.compiling(name, folder):
        if path := _find(file_name):
            return path
        from modem_core.numerics.multigrid.kernels.translation import object_files

        objects = object_files(_kernel(name).py_func, arguments, _SYMBOL)
        with tempfile.TemporaryDirectory(dir=folder) as work, atomic(folder / file_name) as scratch:
            parts = [Path(work, f"{n}.o") for n in range(len(objects))]
            for part, code in zip(parts, objects, strict=True):
                part.write_bytes(code)
            command = [
                linker,
                "-shared",
                "-Bsymbolic",
                "-z",
                "noexecstack",
                "-o",
                "kernel.so",
                *map(str, parts),
            ]
            subprocess.run(command, cwd=work, check=True, capture_output=True)
            content = Path(work, "kernel.so").read_bytes()
            scratch.touch(0o644)
            scratch.write_bytes(content + hashlib.sha256(content).digest())
    return folder / file_name


def _fingerprint() -> bytes:
    """Changes with the kernels' source, the compiler and its settings, and the processor of this node."""
    with open("/proc/cpuinfo") as lines:
        features = next((line for line in lines if line.startswith(("flags", "Features"))), None)
    if features is None:
        raise OSError("the processor's features are not listed")
    settings = sorted(item for item in os.environ.items() if _SETTING.match(item[0]))
    with suppress(OSError):
        settings.append(("file", Path(".numba_config.yaml").read_text(errors="replace")))
    return repr((source_digest(), _version("numba"), _version("llvmlite"), settings, features)).encode()
