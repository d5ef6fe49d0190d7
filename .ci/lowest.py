"""Print the lowest version that the projects declare of everything that a user installs, as pip's constraints."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement

ROOT = Path(__file__).parents[1]


def requirements():
    for path in [ROOT / "pyproject.toml", *sorted(ROOT.glob("plugins/*/pyproject.toml"))]:
        project = tomllib.loads(path.read_text(encoding="utf-8"))["project"]
        extras = [
            line
            for name, lines in project.get("optional-dependencies", {}).items()
            if name != "dev"
            for line in lines
        ]
        yield from (
            each
            for each in map(Requirement, project["dependencies"] + extras)
            if not each.name.startswith("modem-")
        )


def pins():
    for each in requirements():
        bounds = [bound.version for bound in each.specifier if bound.operator == ">="]
        if bounds:
            yield f"{each.name}=={bounds[0]}" + (f"; {each.marker}" if each.marker else "")
        elif not each.marker:
            raise SystemExit(f"{each.name} has no lower bound (>=)")


if __name__ == "__main__":
    print(*pins(), sep="\n")
