"""Launchers, Slurm and control groups, known by the variables and files that they set."""

import os
import subprocess
import sys

import pytest

from modem_core import resources
from modem_core.cli.progress import showing
from modem_core.contracts import Search
from modem_core.launch import Launch, launch
from modem_core.registry import installed
from modem_core.schedulers.automatic import Automatic


def srun(tasks):
    """What the first task of `srun --mpi=pmi2 -n TASKS` sees."""
    return {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": str(tasks), "PMI_RANK": "0", "PMI_SIZE": str(tasks)}


SHELL = srun(2) | {"SLURM_PTY_PORT": "40000", "PMIX_RANK": "0"}
"""srun -n 2 --pty bash"""


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, None),
        ({"PMI_RANK": "1", "PMI_SIZE": "4"}, Launch(1, 4)),
        ({"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "2", "PMIX_RANK": "0"}, Launch(0, 2)),
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "8"}, None),  # The batch script itself.
        ({"SLURM_PROCID": "3", "SLURM_STEP_NUM_TASKS": "8"}, Launch(3, 8)),
        ({"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "1", "PMIX_RANK": "0"}, None),
        ({"PMIX_RANK": "2"}, Launch(2, None)),
        ({"PMI_RANK": "1", "PMI_SIZE": "4", "MODEM_NO_MPI": "1"}, None),
        (srun(2), Launch(0, 2)),
        (srun(1), None),
        (srun(1) | {"MPI_LOCALRANKID": "0"}, Launch(0, 1)),  # mpiexec -n 1 within it.
        (SHELL, None),
        (SHELL | {"SLURM_TASK_PID": "0"}, None),
        (SHELL | {"SLURM_TASK_PID": str(os.getpid())}, Launch(0, 2)),  # srun within it.
        (SHELL | {"MPI_LOCALRANKID": "0"}, Launch(0, 2)),
        (SHELL | {"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "3"}, Launch(1, 3)),
    ],
)
def test_launchers_are_recognised(variables, expected, monkeypatch):
    monkeypatch.setattr("os.environ", variables)
    assert launch() == expected


@pytest.mark.skipif(sys.platform != "linux", reason="Slurm runs on Linux")
def test_a_wrapper_script_is_a_task_but_a_shell_on_a_terminal_is_not(monkeypatch):
    terminal = os.openpty()
    for output, expected in [(subprocess.PIPE, Launch(0, 2)), (terminal[1], None)]:
        with (
            subprocess.Popen("cat", stdin=subprocess.PIPE, stdout=output) as task,
            monkeypatch.context() as patch,
        ):
            patch.setattr("os.environ", SHELL | {"SLURM_TASK_PID": str(task.pid)})
            assert launch() == expected
    list(map(os.close, terminal))


@pytest.fixture
def node(monkeypatch, tmp_path):
    """A machine of 64 cores. Calling this gives it control groups. Solve nothing on it: BLAS would believe it."""
    monkeypatch.setattr(resources, "own_cores", lambda: frozenset(range(64)))
    monkeypatch.setattr(resources, "_OWN_GROUPS", tmp_path / "cgroup")
    monkeypatch.setattr(resources, "_GROUPS", tmp_path)
    monkeypatch.setattr("os.environ", {})

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return write


@pytest.mark.parametrize(
    ("variables", "processes"),
    [
        ({}, 9),  # One for each source.
        ({"SLURM_PROCID": "0", "SLURM_CPUS_ON_NODE": "1"}, 1),  # sbatch -n 1
        ({"SLURM_PROCID": "0", "SLURM_CPUS_ON_NODE": "6", "SLURM_CPUS_PER_TASK": "2"}, 6),  # sbatch -n 3 -c 2
        (srun(1) | {"SLURM_CPUS_ON_NODE": "8", "SLURM_CPUS_PER_TASK": "2"}, 2),
        (SHELL | {"SLURM_CPUS_ON_NODE": "4", "SLURM_CPUS_PER_TASK": "2"}, 4),
        (
            srun(5)
            | {"SLURM_CPUS_ON_NODE": "6", "SLURM_STEP_TASKS_PER_NODE": "2(x2),1", "MODEM_NO_MPI": "1"},
            3,
        ),
    ],
)
def test_workers_keep_to_the_cores_that_slurm_grants(variables, processes, node):
    os.environ.update(variables)
    plan = Automatic().plan(9)
    assert (plan.processes, plan.ranks) == (processes, False)
    assert plan.threads == (1 if variables else 7)


@pytest.mark.parametrize(
    "variables", [{"SLURM_MEM_PER_NODE": "100"}, {"SLURM_MEM_PER_CPU": "25", "SLURM_CPUS_ON_NODE": "4"}]
)
def test_the_memory_is_what_slurm_grants(variables, node):
    os.environ.update(variables)
    assert resources.total_memory() == 100 * 2**20


@pytest.mark.parametrize(
    ("line", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        (
            "4:cpu,cpuacct:/job",
            {"cpu,cpuacct/job/cpu.cfs_quota_us": 100000, "cpu,cpuacct/job/cpu.cfs_period_us": 50000},
            2,
        ),
        ("4:cpuacct,cpu:/docker/1", {"cpu/cpu.cfs_quota_us": 50000, "cpu/cpu.cfs_period_us": 100000}, 1),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_quotas_of_control_groups_limit_the_cores(line, files, cores, node):
    node({"cgroup": line} | files)
    assert resources.count_cores() == cores


@pytest.mark.parametrize("separate", ["0", "1"])
def test_the_terminal_that_open_mpi_makes_up_gets_no_progress_bar(separate, node, monkeypatch, capsys):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)

    def shown():
        with showing(installed().find(Search, "lbfgs")()) as arguments:
            arguments["echo"]("a line")
        return capsys.readouterr().out

    assert "\x1b" in shown()
    os.environ.update(OMPI_COMM_WORLD_RANK="0", OMPI_COMM_WORLD_SIZE="2", MODEM_NO_MPI=separate)
    assert shown() == "a line\n"
