"""What contract 2 adds: sums over systems, declared properties, and the hooks for commands and files."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from field_files import modem
from pydantic import Field

import modem_core
from modem_core import InputError, ModemError, contracts, registry, testing
from modem_core.contracts import Datum, Reading, Receiver, Survey, WeightedSum
from modem_core.hookspecs import hookimpl
from modem_core.plots.saving import choose_plots
from modem_core.plots.scene import scene_of
from modem_core.testing.toy import N_SOURCES, Toy, ToyPolar, ToyRatio, toy_model

PERIODS = (1.0, 4.0, 16.0, 64.0)
SITES = [Receiver(f"r{z}", z=z) for z in (2, 5, 8)]
# Two pulses share the first three periods. The last period has a pulse to itself.
WEIGHTS = np.array([[1, 0.5j, 0, 0], [0, 2 - 1j, 0.3, 0], [0, 0, 0, 1.5]])


@dataclass(frozen=True)
class Pulse:
    number: int


def template(transmitters):
    return Survey.of(
        Datum(each, kind, site, component, 1.0, 0.1)
        for each in transmitters
        for site in SITES
        for kind in (ToyRatio(), ToyPolar())
        for component in kind.components
    )


class Summed(Toy):
    name = "summed"
    transmitter_type = Pulse
    shift: int = 0

    def discretise(self, prior, survey):
        systems = super().discretise(prior, template(map(contracts.Transmitter, PERIODS)))
        rows, everywhere = np.arange(len(SITES)), np.arange(len(PERIODS))[:, None] + self.shift
        readings = [
            Reading(
                pulse,
                rows,
                {f"e{s}": WeightedSum(weights[:, None], everywhere, s, rows) for s in range(N_SOURCES)},
                {"sigma": np.array([int(site.z) for site in SITES])},
            )
            for pulse, weights in enumerate(WEIGHTS)
        ]
        hosted = [readings[:2], [], [], readings[2:]]
        return [replace(system, readings=own) for system, own in zip(systems, hosted, strict=True)]


def summed_run(method=None, **tables):
    """After a survey of another method, so that its systems are not the run's first."""
    plain = {"method": Toy(), "data": template([contracts.Transmitter(2.0)])}
    summed = {"method": method or Summed(), "data": template(map(Pulse, range(3)))}
    return testing.toy_run(survey=[plain, summed], **tables)


def test_a_sum_is_that_of_the_fields_of_its_systems():
    run = summed_run()
    fields = []
    for system in Toy().discretise(run.prior, template(map(contracts.Transmitter, PERIODS))):
        first, _ = couplings = system.couplings
        values = [each.coefficient.linearise(run.prior.vector).value for each in couplings]
        rhs = system.sources(slice(3)) - first.left * (values[0] - first.background) * first.primary(slice(3))
        fields.append(
            system.sampling @ np.linalg.solve(contracts.Operator(system, values).matrix().toarray(), rhs.T)
        )
    e = np.tensordot(WEIGHTS, fields, 1)
    found = [each.value for each in modem_core.forward(run)[1].data() if each.component == "A"]
    assert found == pytest.approx((e[..., 0] / e[..., 1]).ravel())


@pytest.mark.parametrize("workers", [1, 2])
def test_every_form_of_the_derivatives_of_sums_agrees(workers):
    run = summed_run(parallel={"workers": workers})
    testing.check_derivatives(run)
    with run.objective() as problem:
        point, random = problem.at(np.zeros(16)), np.random.default_rng(0)
        matrix, w = point.push(np.eye(16)).T, random.normal(size=problem.n_data)
        for form in ("dense", "stored"):
            jacobian = point.jacobian(form=form)
            assert jacobian @ np.eye(16) == pytest.approx(matrix, abs=1e-9)
            assert jacobian.T @ w == pytest.approx(w @ matrix, abs=1e-9)

        assert [len(part) for part in problem.parts] == [18, 36, 18]
        v = random.normal(size=(3, 16))
        for part, row, pulled in zip(problem.parts, v, point.pull_parts(w), strict=True):
            assert point.push_parts(v)[part] == pytest.approx(matrix[part] @ row, abs=1e-9)
            assert pulled == pytest.approx(w[part] @ matrix[part], abs=1e-9)


def test_a_sum_cannot_reach_beyond_its_method():
    with pytest.raises(ModemError, match="not among the method's 4"):
        modem_core.forward(summed_run(Summed(shift=-1)))


def test_transmitters_with_no_period_get_every_output_even_without_their_plugin(tmp_path):
    run = summed_run(output={"folder": tmp_path, "observers": []}, search={"max_iterations": 1})
    testing.check_outputs(run)
    modem_core.invert(run)
    scene = scene_of(modem_core.read_run(tmp_path))
    assert [each.number for each in scene.fits[1].observed.transmitters] == [0, 1, 2]
    figure = dict(choose_plots(scene, ["soundings"])[0].draw(scene))["survey2"]
    assert "Transmitter" in [axes.get_xlabel() for axes in figure.axes]


def test_the_check_of_outputs_names_the_one_that_fails(monkeypatch):
    monkeypatch.setattr(ToyPolar, "columns", lambda self, datum: {"x": datum.transmitter.phase})
    monkeypatch.setattr(registry.Registry, "data_types", lambda self, method: {"Toy_Polar": ToyPolar()})
    with pytest.raises(AssertionError, match="the export 'csv' fails: AttributeError"):
        testing.check_outputs(testing.toy_run())


class Isotropic(Toy):
    properties = ("conductivity",)


class Layered(Toy):
    name = "layered"
    properties = ("conductivity", "conductivity_z")


def with_property(name, *methods, **tables):
    prior = toy_model()
    prior = prior.with_properties(**{name: prior.conductivity}) if name else prior
    surveys = [{"method": each, "data": template([contracts.Transmitter(2.0)])} for each in methods]
    return modem_core.load(model={"prior": prior}, survey=surveys, **tables)


@pytest.mark.parametrize("name", ["conductivity_v", "conductivity_xy", "Conductivity_z", "conductivty_z"])
def test_a_property_that_was_meant_to_count_is_refused(name):
    with pytest.raises(InputError, match=f"'{name}', which layered cannot use.*conductivity, conductivity_z"):
        with_property(name, Layered())
    assert not with_property(name, Toy()).advice()  # Under contract 1 a method may read anything.


def test_other_unread_properties_are_named():
    assert with_property("density", Layered()).advice() == ["the model's density plays no part in layered"]
    joint = with_property("conductivity_z", Layered(), Isotropic())
    assert joint.advice() == ["the model's conductivity_z plays no part in toy"]
    with pytest.raises(InputError, match="'conductivity_z', which toy cannot use"):
        with_property(None, Isotropic(), mapping="vti")


class Count(contracts.Command):
    """Count up to a number."""

    name = "count"
    arguments = ("end",)

    end: int = Field(gt=0, description="the last number")
    skip: list[int] = Field([], description="numbers to leave out")
    backwards: bool = Field(False, description="whether to count down")

    def run(self):
        print(*sorted(set(range(1, self.end + 1)) - set(self.skip), reverse=self.backwards))


class Json(contracts.Export):
    name = "json"
    suffixes = (".cells.nc",)

    scale: float = 1.0

    def write(self, scene, target):
        target.write_text(json.dumps(self.scale * scene.model.conductivity.max()))
        return "wrote the greatest conductivity"


class Notebook(contracts.FieldReader):
    name = "notebook"
    methods = ("dowsing",)
    suffixes = (".book",)

    def read(self, path, tell):
        return path.read_text().split()


class Dowsing(contracts.Preparer):
    name = "dowsing"
    methods = ("dowsing",)

    rods: int = Field(2, description="how many rods")

    def write(self, source, folder, log):
        (reader,) = (
            each for each in registry.installed().field_readers(self.method) if each.recognises(source)
        )
        log.decision(f"{self.rods} rods")
        return f"words = {json.dumps(reader.read(source, log.detail))}\n"


@pytest.fixture
def outsider(tmp_path, monkeypatch):
    hooks = {"commands": Count, "exports": Json, "field_readers": Notebook, "preparers": Dowsing}
    plugin = type("Plugin", (), {"CONTRACT": 2})()
    for hook, component in hooks.items():
        setattr(plugin, f"modem_{hook}", hookimpl(lambda *, component=component: [component]))
    registry.installed.cache_clear()
    registry.installed().add(plugin, "outsider")
    monkeypatch.chdir(tmp_path)
    yield
    registry.installed.cache_clear()


def test_a_plugin_adds_a_command(outsider, capsys):
    assert modem("count", "4", "--skip", "1,3", "--backwards") == 0
    assert capsys.readouterr().out == "4 2\n"
    assert modem("count", "0") == 2
    assert capsys.readouterr().err == "error: END: input should be greater than 0\n"
    assert modem("--help") == 0
    assert "Count up to a number." in capsys.readouterr().out


def test_a_plugin_adds_an_export(outsider, capsys):
    source = Path(__file__).parent / "stored" / "v1" / "prior.rho"
    assert modem("convert", source, "m.cells.nc", "--set", "scale=0") == 0
    assert Path("m.cells.nc").read_text() == "0.0"
    assert modem("convert", source, "m.cells.nc", "--set", "scal=0") == 2
    assert "did you mean 'scale'" in capsys.readouterr().err


def test_a_plugin_prepares_its_own_method_from_its_own_files(outsider, capsys):
    Path("day.book").write_text("wet dry")
    assert modem("prepare", "day.book", "new", "--method", "dowsing", "--rods", "3") == 0
    text = Path("new/run.toml").read_text()
    assert "# 3 rods\n" in text and text.endswith('words = ["wet", "dry"]\n')
    assert modem("prepare", "day.book", "other", "--rods", "3") == 2
    assert "--rods: it does not apply to 'mt'" in capsys.readouterr().err
