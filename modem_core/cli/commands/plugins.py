import logging
from typing import Annotated

import typer


def command(
    name: Annotated[
        str | None, typer.Argument(help="Show only this component, or this kind of them.")
    ] = None,
) -> None:
    """List the installed components and their options."""
    from modem_core.errors import InputError
    from modem_core.options import describe
    from modem_core.registry import KINDS, installed, suggest

    registry, lines = installed(), []
    for base, kind in KINDS.items():
        entries = registry.entries(base)
        chosen = {key: entry for key, entry in entries.items() if name in (None, key, kind, kind.split()[-1])}
        if chosen:
            lines.append(f"\n{kind}")
        for key, (component, package) in chosen.items():
            lines.append(f"  {key} ({package}): {component.summary()}")
            lines += [f"      {each.key} = {each.default}: {each.meaning}" for each in describe(component)]
    print("\n".join(lines).lstrip())
    for problem in registry.problems:
        logging.warning(problem)
    if name and not lines:
        known = [*KINDS.values(), *(key for base in KINDS for key in registry.entries(base))]
        raise InputError(f"no component or kind is called '{name}'{suggest(name, known)}")
