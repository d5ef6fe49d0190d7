"""Programs and stored runs from any release keep working."""

import json

import public_api
import pytest

RECORDED = json.loads(public_api.RECORD.read_text())


def test_nothing_public_has_gone_or_changed():
    now = public_api.current()
    assert [
        name for name, form in RECORDED.items() if name not in now or not public_api.keeps(form, now[name])
    ] == []


def test_everything_public_is_on_record():
    assert public_api.unrecorded(RECORDED) == [], "keep each private, or record it with tests/public_api.py"


@pytest.mark.parametrize(
    ("new", "kept"),
    [
        ("a, b=, c=, *, d=", True),
        ("a=, b=, *, d=, e=", True),
        ("b=, a, *, d=", False),
        ("a, b, *, d=", False),
        ("a, b=", False),
        ("a, b=, *, d=, e", False),
        ("a, *, b=, d=", False),
    ],
)
def test_the_rule_for_signatures(new, kept):
    assert public_api.keeps("a, b=, *, d=", new) == kept
