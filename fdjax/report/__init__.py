"""Figures and tables, from pandas tables of runs, rounds or devices."""

from fdjax._compat.moved import moved_from_report
from fdjax.report.figures.figure import plot
from fdjax.report.figures.partition import heat_map as heat_map
from fdjax.report.figures.style import save_figure as save_figure
from fdjax.report.grid import mention_differences as mention_differences
from fdjax.report.spending import bill_note as bill_note
from fdjax.report.tables.pairing import compare
from fdjax.report.tables.reaching import cost_to_reach
from fdjax.report.tables.summary import summary

__all__ = ["compare", "cost_to_reach", "plot", "summary"]

__getattr__ = moved_from_report
