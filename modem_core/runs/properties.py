"""Whether the methods of a run read all that its model holds."""

import difflib
from collections.abc import Sequence

from modem_core.contracts import Method, Model
from modem_core.errors import InputError


def refuse_misspelt(model: Model, methods: Sequence[Method]) -> None:
    """A property that no method reads, and that resembles one that they do, was meant to count."""
    declared = [getattr(method, "properties", None) for method in methods]
    if None in declared:
        return
    read = list(dict.fromkeys(name for names in declared for name in names or ()))
    for name in model.properties:
        if name not in read and difflib.get_close_matches(name.lower(), read, cutoff=0.75):
            users = " or ".join(dict.fromkeys(method.name for method in methods))
            raise InputError(
                f"the model has the property '{name}', which {users} cannot use; those that count are {', '.join(read)}"
            )


def unread_advice(model: Model, methods: Sequence[Method]) -> list[str]:
    """A property of the cells concerns every method. Any other array needs only one that reads it."""
    sentences = []
    for name in model.properties:
        blind = [each.name for each in methods if name not in (getattr(each, "properties", None) or [name])]
        if blind and (model.in_cells(name) or len(blind) == len(methods)):
            sentences.append(f"the model's {name} plays no part in {' or '.join(dict.fromkeys(blind))}")
    return sentences
