"""Tables as plain text, Markdown or LaTeX."""

import dataclasses
import re
from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd
from tabulate import tabulate

from fdjax.core import InputError
from fdjax.report.tables import latex
from fdjax.report.tables.markup import as_latex, as_markdown

_STYLES = ("text", "markdown", "latex")
_KEY = re.compile(r"[\w:.-]+", re.ASCII)
_MOST_FLOATS = 16  # LaTeX stops with an error if too many tables are waiting for a page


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
        self,
        style: str = "text",
        *,
        caption: str | None = None,
        label: str | None = None,
        raw_caption: bool = False,
    ) -> str:
        """The table in a style: text, markdown, or latex, which needs the booktabs package.

        With a `caption` or a LaTeX `label` it is for a paper, and has words for its headings.
        `raw_caption=True` says that the caption is LaTeX already.
        """
        sheet = self._in_words if is_for_a_paper(caption, label) else self._sheet
        return write([sheet], style, caption, label, raw_caption)

    def __repr__(self) -> str:
        return self.text()


def is_for_a_paper(caption: str | None, label: str | None) -> bool:
    """Whether a table is to have words for its headings, and not identifiers."""
    return caption is not None or label is not None


def write(
    sheets: Sequence[Sheet], style: str, caption: str | None, label: str | None, raw_caption: bool
) -> str:
    """These tables, one after another. A user's caption moves their own into the footnote."""
    check(style, caption, label, raw_caption)
    blocks = []
    for number, each in enumerate(sheets, start=1):
        sheet = each
        if caption is not None:
            where = as_latex(each.where) if raw_caption else each.where
            text = f"{caption.rstrip('. ')} ({where})." if where else caption
            sheet = each._replace(caption=text, footnote=f"{each.caption} {each.footnote}".strip())
        if style == "latex":
            key = f"{label}-{number}" if label and len(sheets) > 1 else label
            text = sheet.caption if raw_caption else as_latex(sheet.caption)
            blocks.append(_latex(sheet, text, key, is_for_a_paper(caption, label)))
        else:
            blocks.append(_text(sheet) if style == "text" else _markdown(sheet))
    if style == "latex":
        for index in range(_MOST_FLOATS, len(blocks), _MOST_FLOATS):
            blocks[index] = "\\clearpage\n" + blocks[index]
        blocks[0] = "% Needs \\usepackage{booktabs}\n" + blocks[0]
    return "\n\n".join(blocks)


def check(style: str, caption: str | None, label: str | None, raw_caption: bool) -> None:
    """Refuse what cannot be written."""
    if style not in _STYLES:
        raise InputError(f"style={style!r} is not a table style. Choose {', '.join(_STYLES)}.")
    if caption is not None and not (isinstance(caption, str) and caption.strip()):
        raise InputError(f"caption cannot be {caption!r}. Give some text, or omit it.")
    if raw_caption and (caption is None or style != "latex"):
        raise InputError("raw_caption is for a caption in LaTeX. Give a caption, and choose latex.")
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


def _latex(sheet: Sheet, caption: str, label: str | None, for_a_paper: bool) -> str:
    if for_a_paper:
        environment, tabular = latex.fitted(sheet.cells, sheet.names, sheet.span)
    else:
        environment, tabular = "table", latex.plain(sheet.cells, sheet.names)
    places = "htbp" if environment == "table" else "tp"
    lines = [rf"\begin{{{environment}}}[{places}]", r"\centering", rf"\caption{{{caption}}}"]
    lines += [rf"\label{{{label}}}"] * bool(label) + tabular
    if sheet.footnote:
        lines.append(rf"\par\smallskip{{\footnotesize {as_latex(sheet.footnote)}}}")
    return "\n".join([*lines, rf"\end{{{environment}}}"])


def _aligned(sheet: Sheet, form: str) -> str:
    header, *body = sheet.cells
    return tabulate(body, header, form, colalign=_sides(sheet), disable_numparse=True)


def _sides(sheet: Sheet) -> list[str]:
    return ["left"] * sheet.names + ["right"] * (len(sheet.cells[0]) - sheet.names)
