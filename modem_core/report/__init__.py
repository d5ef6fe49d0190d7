"""One HTML page about a run, which needs no network and no other file."""

from modem_core.report.page import show_uncertainty, write_data_page, write_report

__all__ = ["show_uncertainty", "write_data_page", "write_report"]
