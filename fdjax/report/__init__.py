"""Figures, tables and verdicts on the paper's claims, from a pandas table with a row a run."""

from fdjax.report.figure import plot
from fdjax.report.files import write_report
from fdjax.report.tables import summary
from fdjax.report.verdicts import claims

__all__ = ["claims", "plot", "summary", "write_report"]
