"""Applying rules to a survey."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from modem_core.contracts import Array, Edits, Rule, Survey, frozen
from modem_core.contracts.axes import band_axis, coordinates, source_names
from modem_core.errors import InputError
from modem_core.registry import suggest

_ROUNDING = 0.005
"""A band's end this near to a period of the data means that period, as people write three digits."""


def apply_rules(survey: Survey, rules: Sequence[Rule], fault: Callable[[int, str], InputError]) -> Edits:
    """Apply rules in order. `fault` makes the error for a rule's index and a cause, to name its place."""
    editor = _Editor(survey)
    for index, rule in enumerate(rules):
        try:
            entries = editor.matching(rule)
            editor.apply(rule, index, entries)
        except InputError as error:
            raise fault(index, error.cause) from error
        if not entries.size:
            logging.getLogger(__name__).warning("%s", fault(index, "this rule matches no data"))
    if np.all(editor.dropped_by >= 0):
        raise fault(int(editor.dropped_by.max()), "after this rule no data are left")
    return Edits(
        survey.with_values(editor.values, editor.errors), frozen(editor.dropped_by, int), tuple(rules)
    )


class _Editor:
    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.values, self.errors = survey.values.copy(), survey.errors.copy()
        self.dropped_by = np.full(len(survey), -1)
        self.band = coordinates(survey, band_axis(survey))
        self.components = [(kind, name) for kind in survey.data_types for name in kind.components]
        starts = np.cumsum([0, *(len(kind.components) for kind in survey.data_types)])
        self.component = starts[survey.data_type] + survey.component
        """For each entry, an index into `components`."""
        self.sites = _entries_by_name(survey.receiver, [[each.name] for each in survey.receivers])

    @cached_property
    def sources(self) -> dict[str, Array]:
        pairs = zip(source_names(self.survey), self.survey.transmitters, strict=True)
        names = [[label, getattr(each, "name", "")] for label, each in pairs]
        return _entries_by_name(self.survey.transmitter, names)

    def matching(self, rule: Rule) -> Array:
        """The entries that a rule is for."""
        entries = _named("site", rule.site, self.sites) if rule.site else np.arange(len(self.survey))
        if rule.source:
            entries = np.intersect1d(entries, _named("source", rule.source, self.sources), assume_unique=True)
        if words := rule.component.replace(",", " ").split():
            known = dict.fromkeys(word for kind, name in self.components for word in (name, kind.name))
            for word in words:
                if word not in known:
                    cause = f"these data have no component '{word}'{_nearest(word, known)}"
                    raise InputError(f"{cause}; they have {', '.join(known)}")
            wanted = np.array([name in words or kind.name in words for kind, name in self.components])
            entries = entries[wanted[self.component[entries]]]
        band = self.band[entries]
        start = -np.inf if rule.start is None else _meant(rule.start, band)
        end = np.inf if rule.end is None else _meant(rule.end, band)
        return entries[(band >= start) & (band <= end)]

    def apply(self, rule: Rule, index: int, entries: Array) -> None:
        if rule.action in ("drop", "restore"):
            self.dropped_by[entries] = index if rule.action == "drop" else -1
        elif rule.action == "flip":
            self._flip(entries)
        elif rule.action == "scale":
            self.errors[entries] *= rule.value
        elif isinstance(rule.value, str):
            floors = float(rule.value[:-1]) / 100 * self.sizes[entries]
            self.errors[entries] = np.fmax(self.errors[entries], floors)
        elif rule.value:
            self.errors[entries] = np.fmax(self.errors[entries], rule.value * self._unit(entries))

    def _flip(self, entries: Array) -> None:
        """What stands beside a phase is a magnitude, and has no sign."""
        for number in np.unique(self.component[entries]):
            (kind, name), own = self.components[number], entries[self.component[entries] == number]
            if name in kind.angles:
                self.values[own] = self.values[own] % (2 * np.pi) - np.pi
            elif not (kind.angles or name in kind.logarithms):
                self.values[own] *= -1

    def _unit(self, entries: Array) -> float:
        """The unit of an absolute floor. People give phases in degrees."""
        units: dict[str, str] = {}
        for kind, name in (self.components[number] for number in np.unique(self.component[entries])):
            units["°" if name in kind.angles else "log" if name in kind.logarithms else kind.unit] = name
        if len(units) > 1:
            raise InputError(
                f"one absolute floor cannot suit both {' and '.join([*units.values()][:2])}, whose units "
                "differ; name the components, or give a percentage"
            )
        return np.pi / 180 if "°" in units else 1.0

    @cached_property
    def sizes(self) -> Array:
        """For each entry, what a relative floor is a share of."""
        survey, sizes = self.survey, np.zeros(len(self.survey))
        pairs = survey.transmitter * len(survey.receivers) + survey.receiver
        count, place = len(found := np.unique(pairs)), np.searchsorted(found, pairs)
        measured = list(survey.measurements())
        for kind in survey.data_types:
            own = [(at, data) for each, at, data in measured if each is kind]
            table = {name: np.full(count, np.nan, complex) for name in kind.components}
            for at, data in own:
                table[data.component][place[at]] = data.values
            stated = kind.sizes(table)
            for at, data in own:
                sizes[at] = sizes[at + kind.is_complex] = stated[data.component][place[at]]
        return sizes


def _entries_by_name(index: Array, names: Sequence[Sequence[str]]) -> dict[str, Array]:
    """`names` has those of each item that `index` points to. Items may share one."""
    order = np.argsort(index, kind="stable")
    parts: dict[str, list[Array]] = {}
    for own, entries in zip(
        names, np.split(order, np.searchsorted(index[order], np.arange(1, len(names)))), strict=True
    ):
        for name in filter(None, dict.fromkeys(own)):
            parts.setdefault(name, []).append(entries)
    return {name: np.concatenate(each) for name, each in parts.items()}


def _named(what: str, name: str, known: dict[str, Array]) -> Array:
    if name not in known:
        raise InputError(f"these data have no {what} '{name}'{_nearest(name, known)}")
    return known[name]


def _nearest(name: str, known: Iterable[str]) -> str:
    """Like `suggest`, whatever the case. A spreadsheet strips the zeros off the name 007."""
    spelt = {each.lower(): each for each in known}
    if padded := [each for each in spelt.values() if each.lstrip("0") == name]:
        return f" (did you mean '{padded[0]}'?)"
    hint = suggest(name, spelt)
    return next((f" (did you mean '{each}'?)" for key, each in spelt.items() if f"'{key}'" in hint), "")


def _meant(end: float, band: Array) -> float:
    nearest = band[np.argmin(np.abs(band - end))] if band.size else end
    return float(nearest) if abs(nearest - end) <= _ROUNDING * abs(end) else end
