"""Settings shared by the tests of the core and of every plugin."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

# Tests run side by side, and BLAS threads that compete for the cores make small solves a hundred times slower.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
# What a command prints must not depend on which test is the first to need a kernel.
os.environ["MODEM_ANNOUNCE_COMPILING"] = "0"
# Open MPI refuses root and more ranks than cores, and adds a report of its own to a failure's message.
os.environ.update(
    OMPI_ALLOW_RUN_AS_ROOT="1",
    OMPI_ALLOW_RUN_AS_ROOT_CONFIRM="1",
    OMPI_MCA_rmaps_base_oversubscribe="1",
    OMPI_MCA_orte_execute_quiet="1",
    PRTE_MCA_rmaps_default_mapping_policy=":oversubscribe",
)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public reference data, which is not part of the repository."""
    folder = Path(os.environ.get("MODEM_TEST_DATA", Path(__file__).parent.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no reference data in {folder}; set MODEM_TEST_DATA")
    return folder
