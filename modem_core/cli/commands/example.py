from pathlib import Path
from typing import Annotated

import typer


def command(
    name: Annotated[str | None, typer.Argument(help="The example; leave out to list them.")] = None,
    folder: Annotated[Path | None, typer.Argument(help="A new or empty folder; by default NAME.")] = None,
) -> None:
    """Write a ready run.toml and its inputs."""
    from modem_core.contracts import Example
    from modem_core.files import require_empty
    from modem_core.registry import installed

    if name is None:
        entries = installed().entries(Example)
        for key, entry in entries.items():
            print(f"{key:{max(map(len, entries))}}  {entry.component.summary()}")
        return
    example, folder = installed().find(Example, name)(), folder or Path(name)
    require_empty(folder)
    example.write(folder)
    print(f"wrote the example; run it with: modem invert {folder / 'run.toml'}")
