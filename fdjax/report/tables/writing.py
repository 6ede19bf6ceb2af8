"""Tables as plain text, Markdown or LaTeX."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
from tabulate import tabulate

from fdjax.core import InputError
from fdjax.report.tables.markup import as_latex, as_markdown

_STYLES = ("text", "markdown", "latex")
_KEY = re.compile(r"[\w:.-]+", re.ASCII)
_MOST_FLOATS = 16  # LaTeX stops with an error if too many tables are waiting for a page
_EXPONENT = re.compile(r"(?<![\w.])([-+]?\d(?:\.\d+)?)e([-+]\d+)\b")


class Sheet(NamedTuple):
    """The words and figures of one table, with no markup."""

    caption: str
    cells: list[list[str]]  # the first row is the header
    names: int  # so many columns name the row, and are set to the left
    footnote: str
    where: str = ""  # what sets it apart from the other tables of its report
    span: str = ""  # a heading above the other columns' own


@dataclasses.dataclass(frozen=True, eq=False)
class Table:
    """A table to print, with its unrounded `numbers` as a DataFrame."""

    numbers: pd.DataFrame
    _sheet: Sheet
    _in_words: Sheet

    def text(
        self, style: str = "text", *, caption: str | None = None, label: str | None = None
    ) -> str:
        """The table in a style: text, markdown, or latex, which needs the booktabs package.

        With a `caption` or a LaTeX `label` it is for a paper, and has words for its headings.
        """
        sheet = self._in_words if is_for_a_paper(caption, label) else self._sheet
        return write([sheet], style, caption, label)

    def __repr__(self) -> str:
        return self.text()


def is_for_a_paper(caption: str | None, label: str | None) -> bool:
    """Whether a table is to have words for its headings, and not identifiers."""
    return caption is not None or label is not None


def write(
    sheets: Sequence[Sheet], style: str, caption: str | None = None, label: str | None = None
) -> str:
    """These tables, one after another. A user's caption moves their own into the footnote."""
    check(style, caption, label)
    blocks = []
    for number, each in enumerate(sheets, start=1):
        sheet = each
        if caption is not None:
            text = f"{caption.rstrip('. ')} ({each.where})." if each.where else caption
            sheet = each._replace(caption=text, footnote=f"{each.caption} {each.footnote}".strip())
        if style == "latex":
            key = f"{label}-{number}" if label and len(sheets) > 1 else label
            blocks.append(_latex(sheet, key, is_for_a_paper(caption, label)))
        else:
            blocks.append(_text(sheet) if style == "text" else _markdown(sheet))
    if style == "latex":
        for index in range(_MOST_FLOATS, len(blocks), _MOST_FLOATS):
            blocks[index] = "\\clearpage\n" + blocks[index]
        blocks[0] = "% Needs \\usepackage{booktabs}\n" + blocks[0]
    return "\n\n".join(blocks)


def check(style: str, caption: str | None, label: str | None) -> None:
    """Refuse what cannot be written."""
    if style not in _STYLES:
        raise InputError(f"style={style!r} is not a table style. Choose {', '.join(_STYLES)}.")
    if caption is not None and not (isinstance(caption, str) and caption.strip()):
        raise InputError(f"caption cannot be {caption!r}. Give some text, or omit it.")
    if label is not None and style != "latex":
        raise InputError(f"A label is for LaTeX, and this table is {style}. Choose latex.")
    if label is not None and not (isinstance(label, str) and _KEY.fullmatch(label)):
        raise InputError(
            f"label cannot be {label!r}. Use letters, digits and any of : _ . -, as in tab:power."
        )


def _text(sheet: Sheet) -> str:
    return "\n".join(filter(None, [sheet.caption, _aligned(sheet, "simple"), sheet.footnote]))


def _markdown(sheet: Sheet) -> str:
    cells = [[as_markdown(cell) for cell in row] for row in sheet.cells]
    body = _aligned(sheet._replace(cells=cells), "pipe")
    parts = [as_markdown(sheet.caption), body, as_markdown(sheet.footnote)]
    return "\n\n".join(filter(None, parts))


def _latex(sheet: Sheet, label: str | None, for_a_paper: bool) -> str:
    # tabulate's booktabs format has an escape of its own, which leaves ± and Greek as they are.
    figure, first, count = (
        _with_powers if for_a_paper else as_latex,
        sheet.names,
        len(sheet.cells[0]),
    )
    header, *body = (
        " & ".join([*map(as_latex, row[:first]), *map(figure, row[first:])]) + r" \\"
        for row in sheet.cells
    )
    sides = "".join(side[0] for side in _sides(sheet))
    span = [
        " & " * first + rf"\multicolumn{{{count - first}}}{{c}}{{{as_latex(sheet.span)}}} \\",
        rf"\cmidrule(lr){{{first + 1}-{count}}}",
    ]
    lines = [
        *(r"\begin{table}[htbp]", r"\centering", rf"\caption{{{as_latex(sheet.caption)}}}"),
        *([rf"\label{{{label}}}"] if label else []),
        *(rf"\begin{{tabular}}{{{sides}}}", r"\toprule", *(span if sheet.span else [])),
        *(header, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"),
    ]
    if sheet.footnote:
        lines.append(rf"\par\smallskip{{\footnotesize {as_latex(sheet.footnote)}}}")
    return "\n".join([*lines, r"\end{table}"])


def _with_powers(cell: str) -> str:
    """A cell in LaTeX, with 3e-05 as a power of ten."""
    parts = _EXPONENT.split(cell)
    text = [as_latex(parts[0])]
    for digits, power, rest in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        text += [rf"${digits}\times10^{{{int(power)}}}$", as_latex(rest)]
    return " ".join(filter(None, text))


def _aligned(sheet: Sheet, form: str) -> str:
    header, *body = sheet.cells
    return tabulate(body, header, form, colalign=_sides(sheet), disable_numparse=True)


def _sides(sheet: Sheet) -> list[str]:
    return ["left"] * sheet.names + ["right"] * (len(sheet.cells[0]) - sheet.names)
