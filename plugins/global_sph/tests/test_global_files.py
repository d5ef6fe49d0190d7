"""The files of global induction."""

import global_cases as cases
import numpy as np
import pytest
import scipy
from hypothesis import given
from hypothesis import strategies as st

from modem_core import InputError
from modem_core.contracts import Receiver
from modem_core.registry import installed
from modem_global_sph import ExternalSource, GlobalInduction, SphericalGrid
from modem_global_sph.examples import c_survey, harmonic_earth, layered_earth
from modem_global_sph.formats.model import ParameterFile
from modem_global_sph.formats.responses import ResponseFile
from modem_global_sph.formats.source import read_source
from modem_global_sph.formats.table import Table
from modem_global_sph.mappings import with_shell
from modem_global_sph.sources import DAY
from modem_global_sph.sphere import Sphere

GRID = "4 4 1 1 2\n\n 80. 100. 90.\n 90.\n\n0. 40. 90. 135. 180.\n\n9000. 6371.0 6361. 5971. 5000.\n"
PARAMETERS = """Format: harmonic layers 2 degree 1

linear degree 0 layer 10.
l   m   value   min   max
0   0   50.     -1.   1.  const

log degree 1 layer 100. reg 2. 1. weight 4.
l   m   value   min   max
0   0   0.25    -1.   1.  range
1   0   0.1     -1.   1.  range
1   1   0.2     -1.   1.  range
1  -1   0.3     -1.   1.  range
"""
RESPONSES = """made-up responses
Period Code GM_Lon GM_Lat Real(km) Imag(km) Error(km)
 16.0  007  10.0  30.0  800.0 -200.0  40.0
 1.004 007  10.0  30.0  600.0 -150.0  30.0
 2.0   BBB  20.0 -40.0  700.0 -100.0  35.0"""
TABLE = """# a comment
period_s,site,latitude,longitude,component,real,imag,error,degree,order
86400,"Hermanus, RSA",-34,19,C,600,-150,30,1,0
86400,"Hermanus, RSA",-34,19,y,1.5,2.5,0.1,2,-1
"""
SOURCE = """Format: harmonic periods 1 degree 1

linear degree 1 period 1.0
l m real imag min max
0 0 9. 9. -1 1 range
1 0 1. 0. -1 1 range
1 1 0.5 2. -1 1 range
1 -1 -1. 0.3 -1 1 range
"""


def put(folder, name, text):
    (folder / name).write_text(text, encoding="utf-8")
    return folder / name


def read_data(form, path):
    return form.read(path, GlobalInduction(), installed().data_types("global_sph"))


def read_model(folder, grid=GRID, parameters=PARAMETERS, **options):
    grid = Sphere(file=put(folder, "a.grd", grid)).build(None)
    return ParameterFile(**options).read(put(folder, "a.prm", parameters), grid)


def test_a_grid_and_parameters_are_read_as_modem_defines_them(tmp_path):
    model = read_model(tmp_path)
    assert model.grid.longitudes.tolist() == [0, 80, 180, 270, 360]
    assert (model.grid.depths.tolist(), model.grid.crust) == ([0, 10e3, 400e3, 1371e3], 1)
    phi, theta = np.radians([130, 20])
    lateral = 0.1 * np.cos(theta) + np.sin(theta) * (0.2 * np.cos(phi) + 0.3 * np.sin(phi))
    np.testing.assert_allclose(1 / model.conductivity[1, 0], [50, *[10 ** (1 + 2 * lateral)] * 2])


def test_a_file_without_a_grid_is_a_change_to_the_base(tmp_path):
    base, alone = put(tmp_path, "base.prm", PARAMETERS), read_model(tmp_path).conductivity
    model = read_model(tmp_path, base=base)
    np.testing.assert_allclose(model.conductivity, np.dstack([alone[..., :1] / 2, alone[..., 1:] ** 2]))
    ParameterFile(base=base).write(tmp_path / "whole.rho", model)
    np.testing.assert_allclose(ParameterFile(base=base).read(tmp_path / "whole.rho").vector, model.vector)


def test_a_model_is_written_as_harmonics_where_it_can_be_and_loses_nothing(tmp_path):
    grid = SphericalGrid.regular(180 / 14)
    model = with_shell(harmonic_earth(grid), cases.oceans(grid))
    ParameterFile().write(path := tmp_path / "model.rho", model)
    lines = [line.split() for line in path.read_text().splitlines()]
    assert [" ".join(words[1:]) for words in lines if words[:1] == ["log"]] == [
        "cells layer 12.65",
        "degree 0 layer 100",
        "degree 0 layer 400",
        "degree 6 layer 650",
        "degree 0 layer 2871",
    ]
    terms = [words[:2] for words in lines if words[-1:] == ["range"] and float(words[2])]
    assert [term for term in terms if term != ["0", "0"]] == [["6", "4"]]

    assert ParameterFile.recognises(path)
    again = ParameterFile().read(path)
    np.testing.assert_allclose(again.conductivity, model.conductivity, rtol=1e-10)
    for name, values in grid.arrays().items():
        np.testing.assert_allclose(again.grid.arrays()[name], values, rtol=1e-11)


def test_responses_are_read_with_and_without_their_lists(tmp_path, caplog):
    path = put(tmp_path, "a.cdat", RESPONSES)
    plain = read_data(ResponseFile(), path)
    assert plain.values[:2].tolist() == [800e3, -200e3]
    assert plain.receivers[1] == Receiver("BBB", latitude=-40, longitude=20)

    lists = {
        "sites": put(tmp_path, "a.coords", "sites\n2\n007 55. 12.\nBBB 130 20\n"),
        "periods": put(tmp_path, "a.per", "# days\n2\n16\n1\n"),
    }
    listed = read_data(ResponseFile(**lists), path)
    assert listed.transmitters == (ExternalSource(16 * DAY), ExternalSource(DAY))
    assert listed.receivers == (Receiver("007", latitude=35, longitude=12),)
    assert "the first on line 5" in caplog.text
    assert len(read_data(ResponseFile(periods=lists["periods"]), lists["sites"])) == 8
    assert not read_data(ResponseFile(), put(tmp_path, "a.cout", RESPONSES)).errors.any()


@pytest.mark.parametrize(
    ("form", "name", "text"),
    [(ResponseFile(), "a.ddat", RESPONSES), (ResponseFile(), "a.cdat", RESPONSES), (Table(), "a.csv", TABLE)],
)
def test_data_come_back_as_written(tmp_path, form, name, text):
    survey = read_data(form, put(tmp_path, name, text))
    form.write(path := tmp_path / "predicted.dat", GlobalInduction(), survey)
    assert [each for each in (ResponseFile, Table) if each.recognises(path)] == [type(form)]
    assert [datum[:6] for datum in read_data(form, path).data()] == [datum[:6] for datum in survey.data()]


def test_the_table_is_in_km_and_nt_and_may_come_from_a_spreadsheet(tmp_path):
    survey = read_data(Table(), put(tmp_path, "a.csv", TABLE))
    np.testing.assert_allclose(survey.values, [600e3, -150e3, 1.5e-9, 2.5e-9])
    assert survey.transmitters[1] == ExternalSource(DAY, 2, -1)
    text = "\ufeffSite;period_s;latitude;longitude;component;real;imag;error\r\nA;10;-34,5;19;D;1,5;2;3\r\n"
    survey = read_data(Table(), put(tmp_path, "b.csv", text))
    assert (survey.values[0], survey.receivers[0].latitude) == (1500, -34.5)


def test_a_response_file_refuses_what_it_cannot_hold(tmp_path):
    with pytest.raises(InputError, match="only C or only D"):
        ResponseFile().write(tmp_path / "a", GlobalInduction(), cases.field_survey([ExternalSource(DAY)]))
    with pytest.raises(InputError, match="site name 'A B'"):
        ResponseFile().write(tmp_path / "a", GlobalInduction(), c_survey([DAY], [Receiver("A B")]))


def test_a_source_file_is_a_conjugated_sum_of_orthonormal_harmonics(tmp_path):
    model, option = layered_earth(cases.refined_grid(30)), {"source": put(tmp_path, "s.prm", SOURCE)}
    down = cases.fields(model, [ExternalSource(DAY)], option)[0, :, 2]
    theta, phi = np.radians(90 - cases.LATITUDES), np.radians(cases.LONGITUDES)
    zonal, sectoral = (scipy.special.sph_harm_y(1, order, theta, phi) for order in (0, 1))
    potential = np.conj(zonal + (0.5 + 2j) * sectoral + (-1 + 0.3j) * sectoral.conj())
    np.testing.assert_allclose(
        down, potential * cases.fields(model, [ExternalSource(DAY)])[0, -1, 2], atol=1e-6
    )
    with pytest.raises(InputError, match="no source has the period 2 days"):
        cases.fields(model, [ExternalSource(2 * DAY)], option)


READERS = {
    GRID: lambda folder, text: read_model(folder, grid=text),
    PARAMETERS: lambda folder, text: read_model(folder, parameters=text),
    RESPONSES: lambda folder, text: read_data(ResponseFile(), put(folder, "a.cdat", text)),
    TABLE: lambda folder, text: read_data(Table(), put(folder, "a.csv", text)),
    SOURCE: lambda folder, text: read_source(put(folder, "s.prm", text)),
}

FAULTS = [
    (GRID, "6371.0", "6370.0", "line 8: the radius below the 1 air layers"),
    (GRID, "100.", "110.", "longitudes end at 370"),
    (GRID, "135.", "35.", "line 6: the colatitudes must rise"),
    (GRID, "4 4 1", "400000 400000 1", "beyond the limit"),
    (PARAMETERS, "1  -1", "1   1", "line 12: the term with l = 1 and m = 1 is given twice"),
    (PARAMETERS, "reg 2. 1.", "reg 2. 0.5", "line 7: mixing between layers"),
    (PARAMETERS, "50.", "-50.", "line 3: this layer's resistivity is not positive"),
    (PARAMETERS, "linear", "tan", "line 3: a layer must begin with"),
    (PARAMETERS, "layers 2", "layers 1", "goes on beyond the 1 layers"),
    (PARAMETERS, "layer 100.", "layer 5.", "line 7: this layer must end below 10 km"),
    (RESPONSES, "1.004", "16", "line 4: this datum is already on line 3"),
    (RESPONSES, "BBB", "007", "line 5: the site '007' is somewhere else"),
    (RESPONSES, "-40.0", "140", "line 5: the latitude is 140"),
    (RESPONSES, "  35.0", "", "line 5: expected the 7 columns"),
    (TABLE, ",y,", ",Q,", "line 4: unknown component 'Q'"),
    (TABLE, "600", "nan", "line 3: 'nan' is not a finite number"),
    (TABLE, "imag", "im", "line 2: the header lacks the columns imag"),
    (SOURCE, "period 1.0", "period", "line 3: expected the word 'period'"),
]


@pytest.mark.parametrize(("text", "old", "new", "message"), FAULTS, ids=[fault[-1] for fault in FAULTS])
def test_a_fault_names_its_line(tmp_path, text, old, new, message):
    with pytest.raises(InputError, match=message):
        READERS[text](tmp_path, text.replace(old, new))


@pytest.mark.parametrize("text", READERS, ids=["grid", "parameters", "responses", "table", "source"])
@given(st.data())
def test_a_damaged_file_is_read_or_refused_clearly(tmp_path_factory, text, data):
    start = data.draw(st.integers(0, len(text)))
    patch = data.draw(st.sampled_from(["", "\n", "-", "1e999", "0", "x", '"', ",", " 1e30 ", "\nGrid:\n"]))
    damaged = text[:start] + patch + text[start + data.draw(st.sampled_from([0, 1, 5, 500])) :]
    try:
        found = READERS[text](tmp_path_factory.mktemp("damaged"), damaged)
    except InputError as error:
        assert error.path is not None
    else:
        assert found
