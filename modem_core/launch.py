"""Whether mpiexec or srun has started this process, told from the environment without loading MPI."""

from __future__ import annotations

import os
from contextlib import suppress
from typing import NamedTuple

__all__ = ["Launch", "launch", "launcher", "slurm_task"]

# Each launcher's names for the rank and for the number of ranks.
_MPIEXEC = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),  # Open MPI
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),  # MVAPICH
)
_PMI = ("PMI_RANK", "PMI_SIZE")  # MPICH, Intel MPI, and srun --mpi=pmi2
_SRUN = ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")  # The batch script itself has no step.
_OTHERS = (("PMIX_RANK", None), ("PALS_RANKID", None))  # The second is HPE Cray's.


class Launch(NamedTuple):
    rank: int
    size: int | None
    """None if the launcher does not say."""


def launch() -> Launch | None:
    """This process's place among the ranks, or None if it is on its own or MODEM_NO_MPI is set."""
    return launcher() if os.environ.get("MODEM_NO_MPI", "0") in ("", "0") else None


def launcher() -> Launch | None:
    """The place that the innermost launcher has given this process."""
    srun, pmi = _place(_SRUN), _place(_PMI)
    if pmi == srun and "MPI_LOCALRANKID" not in os.environ:  # Only an mpiexec sets that.
        pmi = None
    if mpiexec := _place(*_MPIEXEC) or pmi:
        return mpiexec
    if srun:
        # `srun -n 1 -c 32` is the usual way to ask for one program with many cores.
        return srun if srun.size != 1 and slurm_task() else None
    return _place(*_OTHERS)


def slurm_task() -> bool:
    """Whether srun has started this program, and not merely the shell in which its name was typed."""
    if not _place(_SRUN) or "SLURM_PTY_PORT" not in os.environ:
        return bool(_place(_SRUN))
    # An srun in that shell passes the variable on. Its tasks are this process, or a script with no terminal.
    task = os.environ.get("SLURM_TASK_PID", "")
    with suppress(OSError):
        return task == str(os.getpid()) or os.readlink(f"/proc/{task}/fd/1").startswith("pipe:")
    return False


def _place(*variables: tuple[str, str | None]) -> Launch | None:
    for rank_name, size_name in variables:
        rank, size = os.environ.get(rank_name, ""), os.environ.get(size_name, "") if size_name else None
        if rank.isdecimal() and (size is None or size.isdecimal()):
            return Launch(int(rank), None if size is None else int(size))
    return None
