"""A run file that is not TOML gets advice in the user's terms."""

import pytest

import modem_core
from modem_core.errors import InputError


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (r'prior = "D:\Users\kim\m.rho"', 'write "D:/Users/kim/m.rho"'),
        (r'prior = "D:\new\top.rho"', 'write "D:/new/top.rho"'),
        ("prior = models/m.rho  # the first", 'in quotes: prior = "models/m.rho"'),
        ("prior = 2024_m.rho", 'in quotes: prior = "2024_m.rho"'),
        (r"prior = D:\m.rho", 'in quotes: prior = "D:/m.rho"'),
        ("format = {decimal = comma}", 'in quotes: decimal = "comma"'),
        ("prior = “m.rho”", "type plain ones"),
        ("prior = 2,5", "write a decimal point"),
        ("prior = 100.", "a digit on each side"),
        ("prior = 1.0d2", "any exponent with e"),
        ("prior = 100 ohm m", "with no unit"),
        ("vector = True", "write vector = true"),
        ("prior: 100", "joined by ="),
    ],
)
@pytest.mark.parametrize("ending", ["\n", "\r\n"])
def test_advice(tmp_path, line, advice, ending):
    text = ending.join(["[[survey]]", "[model]", line, ""])
    (tmp_path / "run.toml").write_bytes(text.encode())
    with pytest.raises(InputError) as error:
        modem_core.load(tmp_path / "run.toml")
    assert error.value.line == 3 and advice in error.value.cause
