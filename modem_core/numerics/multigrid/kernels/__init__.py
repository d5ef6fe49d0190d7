"""The code that numba compiles. Only `multigrid.native` imports it, and only when it has to."""

import hashlib
from functools import cache
from pathlib import Path


@cache
def source_digest() -> str:
    """Changes with any file that the kernels are compiled from."""
    here = Path(__file__).parent
    sources = [here.with_name("layout.py"), *sorted(here.glob("*.py"))]
    return hashlib.sha256(b"".join(source.read_bytes() for source in sources)).hexdigest()[:16]
