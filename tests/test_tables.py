"""The reader and the writer of tables with named columns."""

import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem_core.errors import InputError
from modem_core.formats.table import Columns, write_table

SITES = Columns(("site", "x", "y"), ("azimuth",), names=("site",), aliases={"x_m": "x", "station": "site"})
PLAIN = [("A", 1.5, 2), ("B", 3, 4)]


def read(folder, content, **options):
    (folder / "t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return [(r.text("site"), r.number("x"), r.number("y")) for r in SITES.read(folder / "t.csv", **options)]


@pytest.mark.parametrize(
    ("content", "notice"),
    [
        ("site,x,y\nA,1.5,2\nB,3,4", None),
        ("Y;Station;X (m)\r\n2;A;1,5\r\n;;\r\n4;B;3\r\n", None),
        ("site\tx\ty\nA\t1,5\t2\nB\t3\t4\n".encode("utf-16"), None),
        ('  site   x  y\n"A"  1.5\t2  \n B 3 4\n', None),
        ('"site", "x", "y"\n"A", "1,5", "2"\n"B", "3", "4"\n', None),
        ("sep=;\nsite;x;y\nA;1.5;2\nB;3;4\n", None),
        ("# site,x,y\nA,1.5,2\nB,3,4\n", None),
        ("# site, x, y, azimuth\nsite,x,y\nA,1.5,2,\n# moved, twice, in May\n#####\nB,3,4\n", None),
        ("site,x,y\nA,1.5,2,,\nsite,x,y\nB,3,4\n", None),
        ("Site list, 2024\n\nsite,x,y\nA,1.5,2\nB,3,4\n", "the header is on line 3"),
        ('site,x,y,note\nA,1.5,2,"wind,\n\nrain"\nB,3,4\n', "not read: 'note'"),
        ('site,x,y,note\nA,1.5,2,#REF!\nB,3,4,a 5" pipe\n', "not read: 'note'"),
        ("site,x,y,\nA,1.5,2,\nB,3,4\n", "not read: number 4, which has no heading"),
        (",site,x,y\n0,A,1.5,2\n1,B,3,4\n", "not read: number 1"),
        ("site x y of May\nsite,x,y,azimuth\nA,1.5,2,\nB,3,4,0", "the header is on line 2"),
        ("site,x,y\nA,1.5,2\n# C,0,0\nB,3,4\n", "line 3: commented out"),
        ("x,y,site\n1.5,2,A\n#0,0,C\n!0,0,D\n3,4,B\n", "lines 3, 4: commented out"),
    ],
)
def test_forms_of_one_table(tmp_path, caplog, content, notice):
    assert read(tmp_path, content) == PLAIN
    assert [notice in message for message in caplog.messages] == ([True] if notice else [])
    assert SITES.found_in(tmp_path / "t.csv") >= {"site", "x", "y"}


def test_a_name_may_begin_like_a_comment(tmp_path, caplog):
    assert [row[0] for row in read(tmp_path, 'site,x,y\n#7,0,0\n"# 8",0,0\n!b,0,0\n')] == ["#7", "# 8", "!b"]
    assert "lines 2, 4: # or ! is read as part of a name" in caplog.text


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y,site\n#N/A,2,A", "line 2: the column 'x' holds a spreadsheet's error, '#N/A'"),
        ("x;y;site\n#WERT!;#WERT!;#BEZUG!", "line 2: .* spreadsheet's error"),
        ("x,y,site\n#####,2,A", "line 2: .* spreadsheet's error"),
        ("site,x,y\n#NAME?,1,2", "line 2: the column 'site' holds a spreadsheet's error"),
        ("site,x,y\nA,,2", "line 2: the column 'x' is empty"),
        ("site,x,y\nA,1,5,2", "line 2: this row has 4 cells"),
        ("site,x,y,\nA,1,5,2", "line 2: this row has 4 cells"),
        ("site,x,y,year\nA,1,2,2020\nB,2,2021", "line 3: this row has 3 cells"),
        ('site,x,y,note\nA,1,2,"deep\nB,3,4,wet\n', "line 2: a quote is not closed"),
        ('site,x,y,note\nA,1,2,"deep\nB,3,4,wet"\n', "line 2: a quote is not closed"),
        ("site;x;y\nA;12.500;2\nB;0,5;1", "line 2: '12.500' may be 12.5 or 12500"),
        ('site,x,y\nA,"12,500",2.5', "line 2: '12,500' may be 12.5 or 12500"),
        ("site\tx\ty\nA\t12,500\t2", "line 2: '12,500' may be"),
        ("site,x,y,azimut\nA,1,2,3", "line 1: unknown column 'azimut' .did you mean 'azimuth'"),
        ("site,x (km),y\nA,1,2", "line 1: unknown column 'x_km'"),
        ("site,x,X,y\nA,1,1,2", "line 1: the column 'x' appears twice"),
        ("title\nsite,x\nA,1", "line 2: the header lacks the columns y"),
        ("A,1,2", "no line names the columns"),
    ],
)
def test_faults_name_their_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("cell", "value"),
    [("1.234,5", 1234.5), ("1,234.5", 1234.5), ("1.234.567", 1234567), ("12 500", 12500), ("12,500", 12.5)],
)
def test_grouped_digits_that_leave_no_doubt(tmp_path, cell, value):
    assert read(tmp_path, f"site;x;y\nA;{cell};2") == [("A", value, 2)]


@pytest.mark.parametrize(("name", "page"), [("Озеро-1", "cp1251"), ("青海2", "gbk"), ("阿蘇", "cp932")])
def test_a_code_page_is_never_assumed_silently(tmp_path, caplog, name, page):
    content = f"site,x,y\nA,0,0\n{name},1,2\n{name}b,1,2\n".encode(page)
    assert read(tmp_path, content, encoding=page)[1][0] == name
    assert not caplog.messages
    read(tmp_path, content)
    (message,) = caplog.messages
    assert "line 3" in message and f"{page} gives '{name}'" in message and "--encoding" in message


def test_a_name_is_the_same_however_its_accents_are_stored(tmp_path):
    assert read(tmp_path, "site,x,y\nSu\u0308d,0,0")[0][0] == "S\u00fcd"


NAMES = st.text("a1 ,;\t\"'=+-@#!/é", min_size=1, max_size=6).map(str.strip).filter(bool)


@given(st.lists(st.tuples(NAMES | st.just("#REF!"), st.floats(-1e30, 1e30), st.integers(-9, 9)), max_size=4))
def test_what_is_written_reads_back_and_is_no_formula(tmp_path_factory, rows):
    path = tmp_path_factory.mktemp("tables") / "t.csv"
    write_table(path, SITES.required, rows, "made by a test")
    assert read(path.parent, path.read_bytes()) == rows
    cells = list(csv.reader(path.read_text("utf-8").splitlines()))
    assert not any(row[0].startswith(tuple("=+-@\t")) for row in cells)


@given(st.integers(0, 45), st.integers(0, 4), st.text(',;"\n #0.\t', max_size=3))
def test_damage_gives_rows_or_a_clear_error(tmp_path_factory, at, cut, junk):
    whole = 'site,x,y,note\nA,1.5,2,"a, b"\nB,3,4,\nC,5,6,c\n'
    try:
        rows = read(tmp_path_factory.mktemp("damage"), whole[:at] + junk + whole[at + cut :])
    except InputError as error:
        assert error.path is not None
    else:
        assert at > 30 or rows[-1] == ("C", 5, 6)
