"""What the projects ask pip for, and how their modules import each other."""

import runpy
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LOWEST = runpy.run_path(str(ROOT / ".ci" / "lowest.py"))


def test_no_modules_import_each_other_in_a_circle():
    """Imports within functions, and those only for annotations, count too."""
    grimp = pytest.importorskip("grimp")
    folders = [ROOT / "modem_core", *ROOT.glob("plugins/*/modem_*/"), *ROOT.glob("examples/*/modem_*/")]
    graph = grimp.build_graph(
        *(folder.name for folder in folders if folder.name.isidentifier()), cache_dir=None
    )
    imports = {name: graph.find_modules_directly_imported_by(name) - {name} for name in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) > 200  # A CycleError names the circle.


def test_every_dependency_has_a_lowest_version_to_be_tested_on():
    assert {pin.partition("==")[0] for pin in LOWEST["pins"]()} == {
        each.name for each in LOWEST["requirements"]()
    }


@pytest.mark.parametrize(
    ("system", "machine", "allowed"),
    [("darwin", "x86_64", False), ("darwin", "arm64", True), ("linux", "x86_64", True)],
)
def test_intel_macs_get_a_numba_that_has_wheels(system, machine, allowed):
    place = {"sys_platform": system, "platform_machine": machine}
    wanted = [each for each in LOWEST["requirements"]() if not each.marker or each.marker.evaluate(place)]
    limits = [each.specifier for each in wanted if each.name == "numba"]
    assert all("0.62.1" in limit for limit in limits)
    assert all("0.63.0" in limit for limit in limits) == allowed
