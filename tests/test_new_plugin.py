"""Each package that `modem new-plugin` writes is found by its entry point and passes its own tests."""

import os
import subprocess
import sys
import tomllib

import pytest

from modem_core import InputError
from modem_core.cli import main
from modem_core.scaffold import KINDS, write_plugin


def test_every_kind_passes_its_own_tests(tmp_path):
    for kind in KINDS:
        with pytest.raises(SystemExit, match="0"):
            main(["new-plugin", f"my-{kind}", str(tmp_path / kind), "--kind", kind])
        # What pip would leave behind, without the network.
        project = tomllib.loads((tmp_path / kind / "pyproject.toml").read_text())["project"]
        (info := tmp_path / kind / f"modem_my_{kind}-0.1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {project['name']}\nVersion: 0.1.0\n")
        ((name, module),) = project["entry-points"]["modem.plugins"].items()
        (info / "entry_points.txt").write_text(f"[modem.plugins]\n{name} = {module}\n")

    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(str(tmp_path / kind) for kind in KINDS)}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider"]
    result = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stdout


@pytest.mark.parametrize("name", ["Upper", "9lives", "a b", "../up", "mt3d", "core", ""])
def test_a_name_that_cannot_work_is_refused(tmp_path, name):
    with pytest.raises(InputError):
        write_plugin(name, tmp_path / "new", "method")
    assert not (tmp_path / "new").exists()


def test_a_used_folder_is_left_alone(tmp_path):
    (tmp_path / "README.md").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        write_plugin("fresh", tmp_path, "method")
    assert (tmp_path / "README.md").read_text() == "mine"
