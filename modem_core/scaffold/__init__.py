"""Writing a new plugin package from the templates beside this file."""

import re
from importlib import metadata, resources
from pathlib import Path
from string import Template

from modem_core import contracts
from modem_core.errors import InputError
from modem_core.files import require_empty, write_text
from modem_core.registry import installed

KINDS = {
    "method": contracts.Method,
    "search": contracts.Search,
    "covariance": contracts.Covariance,
    "mapping": contracts.ModelMapping,
    "solver": contracts.Solver,
    "functional": contracts.DataFunctional,
}


def write_plugin(name: str, folder: Path, kind: str) -> None:
    """Write an installable package with one small working component called `name`, and its tests."""
    if not re.fullmatch(r"[a-z][a-z0-9]*([_-][a-z0-9]+)*", name) or len(name) > 40:
        raise InputError(
            f"{name!r} cannot name a plugin: use up to 40 lower-case letters and digits, starting with a "
            "letter, with - or _ between words"
        )
    words = re.split("[_-]", name)
    distribution, package = "-".join(["modem", *words]), "_".join(["modem", *words])
    if name in installed().entries(KINDS[kind]) or any(metadata.distributions(name=distribution)):
        raise InputError(f"the name '{name}' is taken by something that is installed; choose another")
    values = {
        "name": name,
        "kind": kind,
        "distribution": distribution,
        "package": package,
        # The suffix keeps the class apart from Python's keywords and from the names that it imports.
        "Class": "".join(word.capitalize() for word in [*words, kind]),
        "needs": _needs(_template(f"{kind}.py")),
    }
    require_empty(folder)
    for template, target in {
        "pyproject.toml": "pyproject.toml",
        "README.md": "README.md",
        f"{kind}.py": f"{package}/__init__.py",
        f"test_{kind}.py": f"tests/test_{package}.py",
    }.items():
        write_text(folder / target, Template(_template(template)).substitute(values))


def _template(name: str) -> str:
    return (resources.files(__name__) / "templates" / f"{name}.in").read_text(encoding="utf-8")


def _needs(code: str) -> str:
    """The distribution of the first of our packages that the code imports; each brings the core with it."""
    return re.findall(r"^(?:from|import) (modem_\w+)", code, re.MULTILINE)[0].replace("_", "-")
