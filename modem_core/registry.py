"""Finding the installed plugins, and their components by name."""

from __future__ import annotations

import difflib
import inspect
import re
from collections import defaultdict
from collections.abc import Callable, Iterable
from functools import cache
from importlib import metadata
from typing import Any, NamedTuple, get_args, get_type_hints

import pluggy
from stevedore import ExtensionManager

from modem_core import hookspecs
from modem_core.contracts import Component, DataFunctional, FieldReader
from modem_core.errors import InputError

__all__ = ["Registry", "installed", "suggest"]

_GROUP = "modem.plugins"


def _kind(base: type) -> str:
    """`DataFunctional` is called 'data functional' in messages."""
    return re.sub(r"(?<=.)([A-Z])", r" \1", base.__name__).lower().removesuffix(" maker")


HOOKS: dict[type[Component], str] = {
    get_args(get_args(get_type_hints(spec)["return"])[0])[0]: name
    for name, spec in vars(hookspecs).items()
    if name.startswith("modem_")
}
"""Each base class with the hook that supplies its components."""

KINDS = {base: _kind(base) for base in HOOKS}


class Entry(NamedTuple):
    component: Any
    package: str


def suggest(word: str, choices: Iterable[str]) -> str:
    """Return ' (did you mean …?)' for the nearest choice, if one is near."""
    nearest = difflib.get_close_matches(word.lower(), list(choices), n=1)
    return f" (did you mean '{nearest[0]}'?)" if nearest else ""


class Registry:
    """Components by base class and name. A plugin that is at fault disables only itself."""

    def __init__(self) -> None:
        self._entries: dict[type, dict[str, list[Entry]]] = {base: defaultdict(list) for base in HOOKS}
        self._failures: list[str] = []
        self._contracts: dict[type, int] = {}

    def add(self, plugin: object, package: str) -> None:
        """Take the components of a plugin module, or note why not."""
        try:
            supplied = _components(plugin)
        except Exception as error:
            self._fail(package, error)
            return
        for base, component in supplied:
            self._entries[base][component.name].append(Entry(component, package))
            self._contracts[component] = plugin.CONTRACT  # type: ignore[attr-defined]

    def contract_of(self, base: type, name: str) -> int | None:
        """The version of the contract that a component was written for, if it is installed."""
        entry = self.entries(base).get(name)
        return self._contracts[entry.component] if entry else None

    def discover(self) -> None:
        """Add the plugins of all installed packages."""

        # stevedore's entry points do not know their distributions.
        packages = {each.value: each.dist.name for each in metadata.entry_points(group=_GROUP) if each.dist}

        def package(entry_point: Any) -> str:
            return packages.get(entry_point.value, entry_point.value)

        def failed(manager: Any, entry_point: Any, error: BaseException) -> None:
            self._fail(package(entry_point), error)

        found: Any = ExtensionManager(_GROUP, on_load_failure_callback=failed)
        for extension in sorted(found.extensions, key=lambda extension: extension.entry_point.value):
            self.add(extension.plugin, package(extension.entry_point))

    def _fail(self, package: str, error: BaseException) -> None:
        cause = str(error) if isinstance(error, _BreachError) else f"{type(error).__name__}: {error}"
        self._failures.append(f"a plugin of the package {package} is disabled: {cause}")

    @property
    def problems(self) -> list[str]:
        """Plugins that are disabled, and names that are claimed twice."""
        return self._failures + [
            _clash(base, name, entries)
            for base, named in self._entries.items()
            for name, entries in named.items()
            if len(entries) > 1
        ]

    def entries(self, base: type) -> dict[str, Entry]:
        """The usable components of one kind, in order of name."""
        return {name: found[0] for name, found in sorted(self._entries[base].items()) if len(found) == 1}

    def find(self, base: type, name: str) -> Any:
        """Return the class of the component with this name."""
        found = self._entries[base].get(name, [])
        if len(found) > 1:
            raise InputError(_clash(base, name, found))
        if found:
            return found[0].component
        kind, names = KINDS[base], list(self.entries(base))
        cause = f"unknown {kind} '{name}'{suggest(name, names)}"
        if kind == "method":
            cause += f"; you may need to install the package modem-{name.replace('_', '-')}"
        raise InputError("; ".join([cause, f"installed: {', '.join(names) or 'none'}", *self._failures]))

    def data_types(self, method: str) -> dict[str, DataFunctional]:
        """The data types of one method, by name."""
        entries = self.entries(DataFunctional).items()
        return {name: entry.component() for name, entry in entries if method in entry.component.methods}

    def field_readers(self, method: str) -> list[FieldReader]:
        """The readers of one method's field files."""
        entries = self.entries(FieldReader).values()
        return [entry.component() for entry in entries if method in entry.component.methods]


@cache
def installed() -> Registry:
    """The registry of all installed plugins, made on first use."""
    registry = Registry()
    registry.discover()
    return registry


class _BreachError(Exception):
    """A plugin does not keep the contract."""


def _clash(base: type, name: str, entries: list[Entry]) -> str:
    packages = " and ".join(entry.package for entry in entries)
    return f"the {KINDS[base]} '{name}' is claimed by both {packages}; uninstall one of them to use it"


def _components(plugin: object) -> list[tuple[type, Any]]:
    contract = getattr(plugin, "CONTRACT", None)
    if not isinstance(contract, int):
        raise _BreachError(f"it must state the contract it was written for: CONTRACT = {hookspecs.CONTRACT}")
    if contract > hookspecs.CONTRACT:
        raise _BreachError(
            f"it was written for contract {contract}, and this modem-core knows only up to "
            f"{hookspecs.CONTRACT}; upgrade modem-core"
        )
    manager = pluggy.PluginManager("modem")
    manager.add_hookspecs(hookspecs)
    manager.register(plugin)
    callers: dict[str, Any] = vars(manager.hook)
    for name, caller in callers.items():
        if not caller.has_spec():
            raise _BreachError(f"there is no hook '{name}'{suggest(name, HOOKS.values())}")
    return [(base, found) for base, hook in HOOKS.items() for found in _supplied(base, hook, callers[hook])]


def _supplied(base: type, hook: str, call: Callable[[], list[Any]]) -> list[Any]:
    components = [component for result in call() for component in result]
    for component in components:
        if not (inspect.isclass(component) and issubclass(component, base)):
            raise _BreachError(f"{hook} must return subclasses of {base.__name__}, not {component!r}")
        if not isinstance(getattr(component, "name", None), str):
            raise _BreachError(f"{component.__name__} has no `name`")
        if missing := getattr(component, "__abstractmethods__", ()):
            raise _BreachError(f"{component.__name__} lacks {', '.join(sorted(missing))}")
    return components
