"""Edits that last: rules that drop, restore, flip or reweigh a survey's data, and their file."""

from modem_core.edits.file import read_rules, write_rules

__all__ = ["read_rules", "write_rules"]
