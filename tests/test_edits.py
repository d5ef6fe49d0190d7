"""Rules that edit a survey, from a file and inline."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import modem_core
from modem_core.contracts import Datum, Receiver, Rule, Site, Survey, Transmitter
from modem_core.edits import read_rules, write_rules
from modem_core.edits.applying import apply_rules
from modem_core.errors import InputError
from modem_core.registry import installed
from modem_core.testing import toy_run
from modem_core.testing.toy import Toy, ToyRatio

PERIODS = (0.1, 10**-0.5, 1.0)
VALUES = {"ZXX": 3 + 4j, "ZXY": 600 + 800j, "ZYX": -30 - 40j, "ZYY": 1j, "TX": 0.1 + 0j, "TY": 0.2j}
VALUES |= {"RHOXY": 2.0, "PHSXY": 0.8, "RHOYX": 1.0, "PHSYX": -2.4}


def mt_survey():
    kinds = installed().data_types("mt3d")
    return Survey.of(
        Datum(Transmitter(period), kinds[name], Site(site), component, VALUES[component], 0.001)
        for name in ("Full_Impedance", "Full_Vertical_Components", "Off_Diagonal_Rho_Phase")
        for site in ("007", "Hill")
        for period in PERIODS
        for component in kinds[name].components
    )


def edited(*rules, survey=None):
    edits = apply_rules(
        survey or mt_survey(), [Rule(**each) for each in rules], lambda _, cause: InputError(cause)
    )
    kept = edits.data.subset(edits.kept)
    return {(each.receiver.name, each.component, each.transmitter): each for each in kept.data()}


def toy_with(edits, **tables):
    return toy_run(survey=[{"method": Toy(), "data": toy_run().surveys[0], "edits": edits}], **tables)


def test_later_rules_win_and_a_band_may_be_rounded():
    kept = edited(
        {"action": "drop", "site": "Hill"},
        {"action": "restore", "component": "ZXY Full_Vertical_Components", "from": 0.316},
        {"action": "drop", "component": "TX", "to": 0.316},
    )
    hill = {(name, each.period) for site, name, each in kept if site == "Hill"}
    assert hill == {("TX", 1.0), *((name, at) for name in ("ZXY", "TY") for at in PERIODS[1:])}
    assert len(kept) == len(hill) + 3 * 10 - 2


def test_a_relative_floor_is_the_same_share_of_the_impedance_in_every_form():
    kept = edited({"action": "floor", "value": "5%"}, {"action": "scale", "value": 2, "site": "Hill"})
    expected = {"ZXX": 50, "ZXY": 50, "ZYX": 2.5, "ZYY": 2.5, "TX": 0.05, "TY": 0.05}
    expected |= dict.fromkeys(("RHOXY", "RHOYX"), 0.1 / np.log(10)) | dict.fromkeys(("PHSXY", "PHSYX"), 0.05)
    for (site, name, _), datum in kept.items():
        assert datum.error == pytest.approx(expected[name] * (2 if site == "Hill" else 1))


def test_an_absolute_floor_only_raises_and_takes_phases_in_degrees():
    kept = edited(
        {"action": "floor", "value": 3, "component": "PHSXY"},
        {"action": "floor", "value": 0.03, "component": "TX"},
        {"action": "floor", "value": 0.01, "component": "TX TY"},
    )
    errors = {name: datum.error for (_, name, _), datum in kept.items()}
    assert [errors[name] for name in ("PHSXY", "TX", "TY", "ZXY")] == pytest.approx(
        [np.pi / 60, 0.03, 0.01, 0.001]
    )


def test_a_flip_turns_phases_and_leaves_magnitudes():
    values = {name: datum.value for (_, name, _), datum in edited({"action": "flip"}).items()}
    assert values["ZXY"] == -VALUES["ZXY"] and values["TY"] == -VALUES["TY"] and values["RHOXY"] == 2
    assert [values["PHSXY"], values["PHSYX"]] == pytest.approx([0.8 - np.pi, np.pi - 2.4])


@dataclass(frozen=True)
class Towed(Transmitter):
    name: str
    x: float
    y: float = 0.0


def test_sources_go_by_name_and_namesakes_by_number():
    sources = [("tow", 0.0), ("tow", 100.0), ("fixed", 0.0), ("", 5.0)]
    survey = Survey.of(
        Datum(Towed(period, *each), ToyRatio(), Receiver("r"), "A") for each in sources for period in (1, 2)
    )

    def left(source):
        kept = edited({"action": "drop", "source": source, "from": 2}, survey=survey)
        return [(each.name, each.x) for *_, each in kept if each.period == 2]

    assert left("tow") == sources[2:] and left("tow #2") == [sources[0], *sources[2:]]
    assert left("Source 1") == sources[:3]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("drop,R13,,,,", r"no site 'R13' \(did you mean 'r13'"),
        ("drop,,amp,,,", r"no component 'amp' \(did you mean 'AMP'"),
        ("dorp,,,,,", r"unknown action 'dorp' \(did you mean 'drop'"),
        ("floor,,,,,", "needs a value"),
        ("drop,r2,,,,3", "takes no value"),
        ("scale,,,,,50%", "factor"),
        ("scale,,,,,-2", "positive"),
        ("floor,,,,,0.1", "units differ"),
        ("drop,,,10,1,", "backwards"),
        ("drop,,,soon,,", "soon"),
        ("drop,,,,,", "no data are left"),
    ],
)
def test_a_bad_rule_is_named_with_its_line(tmp_path, row, cause):
    (path := tmp_path / "edits.csv").write_text(f"action,site,component,from,to,value\ndrop,r2,,,,\n{row}\n")
    with pytest.raises(InputError, match=rf"edits.csv, line 3: .*{cause}"):
        toy_with(path)


def test_a_column_that_is_not_read_never_widens_a_rule(tmp_path):
    (path := tmp_path / "edits.csv").write_text("action,site,period\ndrop,r2,4\n")
    with pytest.raises(InputError, match="'period' is unknown"):
        read_rules(path)


def test_a_spreadsheets_file_and_a_rule_that_matches_nothing(tmp_path, caplog):
    (path := tmp_path / "edits.csv").write_text(
        "Action;Site;From (s);To (s);Value\nFloor;;0,5;1,5;7,5 %\ndrop;r2;100;;\n", encoding="utf-16"
    )
    assert toy_with(path).datasets[0].edits.rules[0] == Rule(action="floor", start=0.5, end=1.5, value="7.5%")
    assert "line 3: this rule matches no data" in caplog.text


def test_a_survey_takes_files_and_rules_in_one_list(tmp_path):
    (tmp_path / "a.csv").write_text("action,site\ndrop,r2\ndrop,r5\n")
    edits = toy_with([tmp_path / "a.csv", {"action": "scale", "value": 2}]).datasets[0].edits
    assert (edits.file, edits.in_file) == ("a.csv", range(2))
    mixed = toy_with([tmp_path / "a.csv", Rule(action="restore", site="r5"), {"action": "drop", "to": 1}])
    assert [each.name for each in mixed.surveys[0].receivers] == ["r5", "r8", "r13"]
    assert [each.period for each in mixed.surveys[0].transmitters] == [4, 16]
    assert not mixed.datasets[0].edits.file
    for wrong, cause in ([{"action": "drop", "sight": "r2"}], "sight"), (3, "expected"), ("b.csv", "no file"):
        with pytest.raises(InputError, match=cause):
            toy_with(wrong)


def test_dropped_data_have_no_say_and_the_run_keeps_them(tmp_path):
    whole = toy_run().surveys[0]
    gone = (whole.receiver == 1) | (whole.transmitter == 0)
    spoilt = whole.with_values(np.where(gone, 1e9, whole.values), np.where(gone, 0, whole.errors))
    rules = [{"action": "drop", "site": "r5", "reason": "cows"}, {"action": "drop", "to": 1}]
    without = Survey.of(
        each for each in whole.data() if each.receiver.name != "r5" and each.transmitter.period > 1
    )

    def run(folder, count=2, **table):
        tables = {
            "search": {"max_iterations": count},
            "output": {"folder": tmp_path / folder, "observers": []},
        }
        return toy_run(survey=[{"method": Toy(), **table}], **tables)

    modem_core.invert(run("edited", 1, data=spoilt, edits=rules))
    result = modem_core.invert(run("edited", data=spoilt, edits=rules), resume=True)
    assert result.model.vector == pytest.approx(modem_core.invert(run("cut", data=without)).model.vector)

    record = modem_core.read_run(tmp_path / "edited")
    assert np.array_equal(record.surveys[0].values, without.values)
    (edits,) = record.edits
    assert np.array_equal(edits.data.values, spoilt.values) and np.array_equal(edits.kept, ~gone)
    assert edits.rules[0].reason == "cows" and edits.rules[1].end == 1
    assert modem_core.read_run(tmp_path / "cut").edits == [None]
    with pytest.raises(InputError, match="or their edits, have changed"):
        modem_core.invert(run("edited", data=spoilt, edits=[*rules, {"action": "flip"}]), resume=True)


TEXT = st.text("aé1 ,;\"'=#-\t", max_size=6).map(lambda text: " ".join(text.split()))


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.lists(
        st.tuples(TEXT, TEXT, st.none() | st.floats(1e-9, 1e9), st.sampled_from([2.0, "0.5%"])), max_size=3
    )
)
def test_rules_come_back_from_their_file(tmp_path_factory, rows):
    rules = [
        Rule(action="floor", site=site, reason=why, end=end, value=value) for site, why, end, value in rows
    ]
    write_rules(path := tmp_path_factory.mktemp("rules") / "edits.csv", rules)
    assert [*read_rules(path).values()] == rules
