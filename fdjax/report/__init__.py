"""Figures, tables and verdicts on the paper's claims, from pandas tables of runs or rounds."""

from fdjax.report.bill import bill_note
from fdjax.report.figure import plot
from fdjax.report.files import save_figure, write_report
from fdjax.report.partition import heat_map
from fdjax.report.tables import summary
from fdjax.report.verdicts import claims

__all__ = ["bill_note", "claims", "heat_map", "plot", "save_figure", "summary", "write_report"]
