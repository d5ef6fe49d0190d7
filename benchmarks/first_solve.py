"""What compiling costs: a small solve in a new process, with an empty cache and then with a full one.

python benchmarks/first_solve.py
"""

import os
import subprocess
import sys
import tempfile

SOLVE = """
import resource, time, numpy as np
started = time.process_time()
from modem_core.numerics.multigrid import Multigrid
solver = Multigrid(*np.full((3, 16), 100.0))
solver.prepare(np.full(solver.size, 1e-5j))
solver.solve(np.eye(1, solver.size, 2456))
seconds = time.process_time() - started + sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
print(f"{seconds:.1f} CPU s, {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3:.0f} MB")
"""

for title, linked in (("shared libraries", "1"), ("numba's cache", "0")):
    with tempfile.TemporaryDirectory() as folder:
        places = dict.fromkeys(("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "TMPDIR"), folder)
        for process in ("first", "later"):
            print(f"{title}, {process} process: ", end="", flush=True)
            environment = os.environ | places | {"MODEM_LINK_KERNELS": linked}
            subprocess.run([sys.executable, "-c", SOLVE], env=environment, cwd=folder, check=True)
