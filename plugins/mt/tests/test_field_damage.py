"""Damaged and hostile field files end in data or in a message."""

import random
import re

import numpy as np
import pytest
from field_formats import WRITERS

from modem_core.errors import InputError
from modem_mt.field.reading import read_file

pytest.importorskip("pyproj")

SPECTRA = (
    ">HEAD\nLAT=1\nLONG=2\n>=DEFINEMEAS\nREFLAT=1\nREFLONG=2\n>HMEAS ID=1 CHTYPE=HX AZM=0\n>HMEAS ID=2 CHTYPE=HY\n"
    ">EMEAS ID=3 CHTYPE=EX X=-5 X2=5\n>=SPECTRASECT\nNFREQ=2\n//3\n1 2 3\n"
    ">SPECTRA FREQ=2 ROTSPEC=0 AVGT=50 //9\n2 .1 .2 .1 3 -1 .3 2 9\n"
    ">SPECTRA FREQ=1 AVGT=9\n2 .1 .2 .1 3 -1 .3 2 9\n>END\n"
)
PIECES = [
    *'>=/!*:"<&$#,\n\0 -.°',
    *(
        "",
        "0",
        "-1",
        "nan",
        "inf",
        "1e999",
        "1e-320",
        "1e300",
        "9" * 400,
        "//999999999999",
        "ROT=",
        "ROT=FREQ",
    ),
    *(">HEAD\n", ">FREQ\n", ">=MTSECT\n", "<Period/>", "<Z/>", "<value/>", "period :", "ZXY\n", "١", "²"),
]


def damaged(text, chance):
    for _ in range(chance.choice([1, 1, 2, 6])):
        start = chance.randrange(len(text) // chance.choice([1, 8]) + 1)
        words = [*re.finditer(r"[\w.+-]+", text[start : start + 200])]
        lines = text.split("\n")
        match chance.randrange(5):
            case 0:
                text = text[:start] + chance.choice(PIECES) + text[start + chance.choice([0, 1, 5, 300]) :]
            case 1 | 2 if words:
                word = chance.choice(words)
                text = text[: start + word.start()] + chance.choice(PIECES) + text[start + word.end() :]
            case 3:
                lines[chance.randrange(len(lines))] = chance.choice([*lines, ""])
                text = "\n".join(lines)
            case _:
                text = text[: len(text) - start]
    return text


def fuzz(path, text, count):
    """Returns how many of the damaged files were read."""
    read = 0
    for seed in range(count):
        path.write_text(damaged(text, random.Random(seed)), encoding="utf-8")
        try:
            soundings = read_file(path, len)
        except InputError as error:
            assert error.path == path and "failed on it" not in error.cause and len(error.cause) < 300, seed
            continue
        read += 1
        for each in soundings:
            assert each.present.any() and np.all(np.diff(each.periods) > 0), seed
            assert np.all(each.errors >= 0) and np.isfinite(each.turned_to(10).errors).all(), seed
    return read


@pytest.mark.parametrize("suffix", [".edi", "-spectra.edi", ".xml", ".zmm", ".j", ".avg"])
def test_a_damaged_file_is_read_or_refused_with_its_cause(tmp_path, suffix):
    path = tmp_path / f"a{suffix}"
    text = WRITERS[suffix](path, 20).read_text() if suffix in WRITERS else SPECTRA
    assert 10 < fuzz(path, text, 250) < 240


LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))


@pytest.mark.parametrize(
    ("suffix", "old", "new", "cause"),
    [
        (
            ".xml",
            "<EM_TF>",
            f'<!DOCTYPE EM_TF [<!ENTITY e0 "ha">{LAUGHS}]><EM_TF>&e12;',
            "line 2: it declares XML",
        ),
        (".xml", "<EM_TF>", '<!DOCTYPE EM_TF [<!ENTITY e SYSTEM "notes.txt">]><EM_TF>&e;', "XML entities"),
        (".xml", 'count="9"', 'count="99999999999"', "announces '99999999999' periods"),
        (".xml", "<Site>", "<a>" * 100000, "its XML is damaged"),
        (".edi", ">FREQ //9", ">FREQ //99999999999", "announces '99999999999' values"),
        (".edi", ">=MTSECT", ">=MTSECT\nNFREQ=99999999999", "announces '99999999999' values"),
        (".edi", ">FREQ //9\n", ">FREQ //9\n" + "1" * 300000 + "x ", "is not a number"),
        (".edi", ">FREQ //9\n", ">FREQ //9\n99999999*1.5 ", "is not a number"),
        (".edi", ">ZYXI ROT", ">NOTE ROT", "it has >ZYXR but no >ZYXI"),
        (".edi", ">ZYXI ROT=NONE", ">ZYXI ROT=30", "different angles"),
        (".j", "S.I.\n9", "S.I.\n99999999999", "line 8: ZXX announces 1e+11 rows and has 9"),
    ],
    ids=lambda value: value[:20],
)
def test_entities_absurd_counts_and_contradictions_are_refused(tmp_path, suffix, old, new, cause):
    path = WRITERS[suffix](tmp_path / f"a{suffix}", 0)
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=re.escape(cause)):
        read_file(path, len)
