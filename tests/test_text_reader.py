"""The text reader under all formats."""

from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from modem_core.errors import InputError
from modem_core.formats import text as module
from modem_core.formats.text import TextFile, exact


def numbers(line, count=None, decimal=None, **options):
    return TextFile(Path("file"), line, decimal).numbers(count, "the values", **options).tolist()


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("1.5D+02 2d-1 3E-002 4", [150, 0.2, 0.03, 4]),
        ("1.5,2.5;\t3.5, 4,", [1.5, 2.5, 3.5, 4]),
        ('"1.5","2.5"', [1.5, 2.5]),
        ("-408486.269-345740.084 7", [-408486.269, -345740.084, 7]),
        ("4.60517E+00-1.20397E+004.00000E+00", [4.60517, -1.20397, 4]),
        ("10000000.00020000000.500", [1e7, 20000000.5]),
        ("1.00000-100", [1e-100]),
        ("3*2.5 1", [2.5, 2.5, 2.5, 1]),
        ("1 # one\n\n! note\n2 / 3", [1, 2]),
        ("1\r2\r\n3\r\r\n4", [1, 2, 3, 4]),
    ],
)
def test_spellings_of_numbers(line, expected):
    assert numbers(line) == expected


def test_decimal_commas_are_asked_about():
    with pytest.raises(InputError, match=r"line 2: '2,5' may be one number .*decimal = \"comma\""):
        numbers("1\n2,5 3,5")
    assert numbers("2,5; 3,5E1", decimal="comma") == [2.5, 35]
    assert numbers("2,5 3,5", decimal="point") == [2, 5, 3, 5]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("1 2\n3", "line 2: the file ends early, after 3 of the 4"),
        ("1 2\n3 4 5", "line 2: the values come in rows of 2"),
        ("1\n2 3\n4", "line 2: the values come in rows of 2"),
        ("1 nan\n3 4", "line 1: the values must be finite"),
        ("1 2\n\n1e999 4", "line 3: the values must be finite"),
        ("1 2\n3 l.0", r"line 2: 'l.0' is not a number \(the values\)"),
        ("1.0,,2.0\n3 4", "line 1: a field is empty"),
        ("99999999999*1", "line 1: .* is more numbers"),
        ("1 \x1b[31m", r"'\\x1b\[31m' is not a number"),
    ],
)
def test_faults_name_their_line(line, message):
    with pytest.raises(InputError, match=message):
        numbers(line, 4, run=2)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "latin-1"]
)
def test_encodings(tmp_path, encoding):
    (tmp_path / "file").write_bytes("# Zürich, 47°N\r\n1\u00a02\r\n".encode(encoding))
    text = TextFile.read(tmp_path / "file")
    assert text.lines == ["# Zürich, 47°N", "1 2"]


@pytest.mark.parametrize(
    ("content", "message"), [(b" \n", "empty"), (b"1 2 3 4\0\0", "zero bytes"), (b"1" * 101, "the limit")]
)
def test_what_is_no_text_or_too_large_is_refused(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(module, "MAX_BYTES", 100)
    (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=message):
        TextFile.read(tmp_path / "file")
    with pytest.raises(InputError, match="is not a file"):
        TextFile.read(tmp_path)


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(" \t;\n"))
def test_exact_numbers_read_back(values, separator):
    assert numbers(separator.join(map(exact, values))) == values


@given(st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=6))
def test_fixed_point_numbers_with_nothing_between_them_read_back(thousandths):
    values = [each / 1000 for each in thousandths]
    assert numbers("".join(f"{value:.3f}" for value in values)) == values
