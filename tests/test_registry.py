"""A plugin that is at fault disables only itself."""

import os
import subprocess
import sys

import pytest

from modem_core import InputError
from modem_core.contracts import Method, Search
from modem_core.registry import Registry, installed

SEARCH = """
from modem_core.hookspecs import hookimpl
from modem_core.searches.lbfgs import Lbfgs
CONTRACT = {contract}
class Mine(Lbfgs):
    name = "{name}"
@hookimpl
def {hook}():
    return [{returned}]
"""
GOOD = {"contract": 1, "name": "mine", "hook": "modem_searches", "returned": "Mine"}
PACKAGES = {
    "raises": "raise RuntimeError('no licence server')",
    "misspelt": SEARCH.format(**GOOD | {"hook": "modem_serches"}),
    "newer": SEARCH.format(**GOOD | {"contract": 99}),
    "unversioned": SEARCH.format(**GOOD | {"contract": None}),
    "instance": SEARCH.format(**GOOD | {"returned": "Mine()"}),
    "twin_a": SEARCH.format(**GOOD | {"name": "twin"}),
    "twin_b": SEARCH.format(**GOOD | {"name": "twin"}),
    "sound": SEARCH.format(**GOOD),
}


@pytest.fixture(scope="module")
def modem(tmp_path_factory):
    """Runs the command with all those packages installed."""
    site = tmp_path_factory.mktemp("site")
    for name, code in PACKAGES.items():
        (site / f"{name}_plugin.py").write_text(code)
        (info := site / f"{name}-1.0.dist-info").mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[modem.plugins]\nplugin = {name}_plugin\n")

    def run(*arguments):
        environment = {**os.environ, "PYTHONPATH": str(site)}
        command = [sys.executable, "-m", "modem_core", *arguments]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=False)

    return run


def test_each_fault_is_reported_and_the_rest_works(modem):
    result = modem("plugins", "search")
    assert result.returncode == 0
    assert "mine (sound)" in result.stdout
    assert "lbfgs (modem-core)" in result.stdout
    assert "Traceback" not in result.stderr
    for message in (
        "raises is disabled: RuntimeError: no licence server",
        "misspelt is disabled: there is no hook 'modem_serches' (did you mean 'modem_searches'?)",
        "newer is disabled: it was written for contract 99",
        "unversioned is disabled: it must state the contract",
        "instance is disabled: modem_searches must return subclasses of Search",
        "'twin' is claimed by both twin_a and twin_b",
    ):
        assert message in result.stderr


def test_a_name_claimed_twice_cannot_be_used(modem, tmp_path):
    (tmp_path / "run.toml").write_text(
        '[model]\nprior = 100\n[[survey]]\nmethod = "mt3d"\ndata = "run.toml"\n[search]\nname = "twin"\n'
    )
    result = modem("invert", str(tmp_path / "run.toml"))
    assert result.returncode == 2
    assert "line 7: the search 'twin' is claimed by both twin_a and twin_b" in result.stderr


def test_an_unknown_name_lists_the_installed_ones():
    with pytest.raises(
        InputError, match=r"unknown search 'lbgfs' \(did you mean 'lbfgs'\?\); installed: .*nlcg"
    ):
        installed().find(Search, "lbgfs")


def test_a_missing_method_names_its_package():
    with pytest.raises(InputError, match="install the package modem-global-sph"):
        Registry().find(Method, "global_sph")


def test_listing_the_plugins_imports_no_heavy_library():
    code = "import sys; from modem_core.registry import installed; assert not installed().problems; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert not {"numba", "matplotlib", "h5py", "empymod", "mpi4py", "mt_metadata", "scipy.linalg"} & set(
        modules
    )
