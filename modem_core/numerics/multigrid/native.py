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
import shutil
import struct
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

_LOG = logging.getLogger(__name__)
_PACKAGE = Path(__file__).parent
_SYMBOL = "modem_kernel"
_LIBRARIES: dict[str, Any] = {}
_LOADING = threading.Lock()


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
                _LIBRARIES[key] = _library(key, name, (*fixed, *rest))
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


def _library(key: str, name: str, arguments: tuple[Any, ...]) -> Any:
    """The kernel's entry point in its shared library, which is made if need be; None if there can be none."""
    if sys.platform != "linux" or sys.maxsize < 2**32 or os.environ.get("MODEM_LINK_KERNELS") == "0":
        return None
    try:
        file_name = f"{name}-{hashlib.sha256(_fingerprint() + key.encode()).hexdigest()[:20]}.so"
        paths = [folder / file_name for folder in _cache_folders()]
        path = next(filter(os.path.isfile, paths), None) or _build(paths, name, arguments)
        return path and ctypes.CDLL(str(path))[_SYMBOL]
    except Exception as error:  # a full disk, one mounted noexec, a numba with other internals
        _LOG.debug("numba runs %s, which could not be linked: %s", name, error)
        return None


def _build(paths: list[Path], name: str, arguments: tuple[Any, ...]) -> Path | None:
    path, linker = next((path for path in paths if _writable(path.parent)), None), shutil.which("ld")
    if path is None or linker is None:
        return None
    from modem_core.numerics.multigrid.kernels.compiling import object_code

    if not _LIBRARIES:
        _LOG.info("compiling the solver for this processor, once: about half a minute")
    code = object_code(_kernel(name), arguments, _SYMBOL)
    with tempfile.TemporaryDirectory(dir=path.parent) as folder:
        Path(folder, "kernel.o").write_bytes(code)
        command = [linker, "-shared", "-Bsymbolic", "-z", "noexecstack", "-o", "kernel.so", "kernel.o"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        Path(folder, "kernel.so").replace(path)  # atomic, as other processes may be doing the same
    return path


def _cache_folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen).absolute() / "modem-kernels"]
    personal = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return [_PACKAGE / "__pycache__", Path(personal).absolute() / "modem-kernels"]


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


@cache
def source_digest() -> str:
    """Changes with any file that the kernels are compiled from."""
    sources = [_PACKAGE / "layout.py", *sorted(_PACKAGE.glob("kernels/*.py"))]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:16]


@cache
def _fingerprint() -> bytes:
    """Changes with the kernels' source and with the processor, as the nodes of a cluster may differ."""
    with open("/proc/cpuinfo", "rb") as lines:
        features = next((line for line in lines if line.startswith((b"flags", b"Features"))), None)
    if features is None:
        raise OSError("the processor's features are not listed")
    return (source_digest() + os.environ.get("NUMBA_CPU_NAME", "")).encode() + features
