"""Models for ParaView and GIS tools, and data for spreadsheets."""

from modem_core.exports.exporting import SUFFIXES, export

__all__ = ["SUFFIXES", "export"]
