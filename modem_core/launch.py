"""Whether mpiexec or srun has started this process, told from the environment without loading MPI."""

from __future__ import annotations

import os
from typing import NamedTuple

__all__ = ["Launch", "launch"]

# Each launcher's names for the rank and for the number of ranks.
_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),  # Open MPI
    ("PMI_RANK", "PMI_SIZE"),  # MPICH, Intel MPI, srun --mpi=pmi2
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),  # MVAPICH
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),  # srun; the batch script itself has no step
    ("PMIX_RANK", None),
    ("PALS_RANKID", None),  # HPE Cray
)


class Launch(NamedTuple):
    rank: int
    size: int | None
    """None if the launcher does not say."""


def launch() -> Launch | None:
    """This process's place among the ranks, or None if it is on its own or MODEM_NO_MPI is set."""
    if os.environ.get("MODEM_NO_MPI", "0") not in ("", "0"):
        return None
    for rank_name, size_name in _VARIABLES:
        rank, size = os.environ.get(rank_name, ""), os.environ.get(size_name, "") if size_name else None
        if rank.isdecimal() and (size is None or size.isdecimal()):
            if rank_name == "SLURM_PROCID" and size == "1":
                # `srun -n 1 -c 32` is the usual way to ask for one program with many cores.
                return None
            return Launch(int(rank), None if size is None else int(size))
    return None
