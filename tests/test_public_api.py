"""Programs and stored runs from any release keep working."""

import ast
import json
import re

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


@pytest.mark.parametrize("package", public_api.CLIENTS, ids=lambda path: path.name)
def test_plugins_and_examples_use_only_public_names(package):
    assert [name for name in public_api.used_by(package) if name not in RECORDED] == []


def test_the_core_names_no_plugin():
    plugins = "|".join(path.name.removeprefix("modem_") for path in public_api.CLIENTS)
    pattern = re.compile(rf"(?<![A-Za-z])({plugins})(?![a-z]|_metadata)")
    found = [
        f"{path.name}: {node.value}"
        for path in (public_api.ROOT / "modem_core").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and pattern.search(str(node.value))
    ]
    assert found == []
