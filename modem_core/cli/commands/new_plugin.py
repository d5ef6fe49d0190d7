from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

Kind = StrEnum("Kind", "method search covariance mapping solver functional")


def command(
    name: Annotated[str, typer.Argument(help="What run files will call it; the package is modem-NAME.")],
    folder: Annotated[Path, typer.Argument(help="A new or empty folder.")],
    kind: Annotated[Kind, typer.Option(help="What the plugin supplies.")] = Kind.method,
) -> None:
    """Write an installable package with a small working plugin and its tests."""
    from modem_core.scaffold import write_plugin

    write_plugin(name, folder, kind.value)
    print(f'wrote the plugin; now run: pip install -e "{folder.absolute()}[test]" && pytest "{folder}"')
