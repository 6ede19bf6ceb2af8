"""A table in LaTeX. One for a paper is made to fit a column, or else the page."""

import re
import textwrap
from collections.abc import Callable, Sequence

from fdjax.report.tables.markup import as_latex

Cells = Sequence[Sequence[str]]  # the first row is the header

# In points, for a two-column article. IEEE's and most others' are wider.
_COLUMN, _PAGE = 229, 469
# A letter's size against one of 10 points, and the room between two columns.
_NORMAL, _SMALL = (1.0, 12), (0.85, 6)
_SMALLER = r"\footnotesize\setlength{\tabcolsep}{3pt}"
_POINTS = {  # of letters in Computer Modern, which is wider than Times; any other takes 8
    **dict.fromkeys("0123456789acegkovxyz/", 5.0),
    **dict.fromkeys("bdhnpqu", 5.6),
    **dict.fromkeys("()Irst", 3.95),
    **dict.fromkeys(" -f", 3.35),
    **dict.fromkeys(".,:;'ijl", 2.8),
    **dict.fromkeys("MWm%", 9.2),
}
_EXPONENT = re.compile(r"(?<![\w.])([-+]?\d(?:\.\d+)?)e([-+]\d+)\b")


def plain(cells: Cells, names: int) -> list[str]:
    """The lines of a tabular whose first columns, so many, name its rows."""
    return _tabular([[head] for head in cells[0]], cells[1:], names, "", as_latex)


def fitted(cells: Cells, names: int, span: str) -> tuple[str, list[str]]:
    """The environment that has room for a table, and the lines inside it.

    One that is too wide gets small type and headings of several lines. If a column has no room
    for that it takes the page, and beyond that its figures go on in further blocks below.
    """
    body, columns = cells[1:], list(zip(*cells, strict=True))
    whole = [[head] for head in cells[0]]
    if _width(whole, body, _NORMAL) <= _COLUMN:
        return "table", _tabular(whole, body, names, span, _with_powers)
    broken = [_broken(head, rest) for head, *rest in columns]
    for environment, room in ("table", _COLUMN), ("table*", _PAGE):
        for heads in whole, broken:
            if _width(heads, body, _SMALL) <= room:
                return environment, [_SMALLER, *_tabular(heads, body, names, span, _with_powers)]

    def block(figures: Sequence[int]) -> tuple[Cells, Cells]:
        kept = [*range(names), *figures]
        return [broken[at] for at in kept], [[row[at] for at in kept] for row in body]

    figures = range(names, len(columns))
    for count in range(1, len(figures) + 1):
        size = -(-len(figures) // count)
        blocks = [block(figures[at : at + size]) for at in range(0, len(figures), size)]
        if all(_width(*each, _SMALL) <= _PAGE for each in blocks):
            break
    parts = ("\n".join(_tabular(*each, names, span, _with_powers)) for each in blocks)
    return "table*", [_SMALLER, "\n\\par\\medskip\n".join(parts)]


def _tabular(
    heads: Cells, body: Cells, names: int, span: str, figure: Callable[[str], str]
) -> list[str]:
    # tabulate's booktabs format has an escape of its own, which leaves ± and Greek as they are.
    sides = "l" * names + "r" * (len(heads) - names)
    forms = [as_latex if side == "l" else figure for side in sides]

    def stacked(lines: Sequence[str], side: str, form: Callable[[str], str]) -> str:
        text = r" \\ ".join(map(form, lines))
        return (
            rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{text}\end{{tabular}}" if lines[1:] else text
        )

    header = " & ".join(map(stacked, heads, sides, forms)) + r" \\"
    rows = [
        " & ".join(f(cell) for f, cell in zip(forms, row, strict=True)) + r" \\" for row in body
    ]
    above = [
        " & " * names + rf"\multicolumn{{{len(heads) - names}}}{{c}}{{{as_latex(span)}}} \\",
        rf"\cmidrule(lr){{{names + 1}-{len(heads)}}}",
    ]
    return [
        *(rf"\begin{{tabular}}{{{sides}}}", r"\toprule", *(above if span else [])),
        *(header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"),
    ]


def _broken(head: str, cells: Sequence[str]) -> list[str]:
    """A heading in lines that are no longer than its column needs."""
    letters = max(len(head) // 3 + 1, *map(len, [*head.split(), *cells]))
    return textwrap.wrap(head, letters, break_on_hyphens=False) or [""]


def _width(heads: Cells, body: Cells, size: tuple[float, int]) -> float:
    scale, between = size
    texts = ([*lines, *(row[at] for row in body)] for at, lines in enumerate(heads))
    return sum(between + scale * max(map(_points, column)) for column in texts)


def _points(text: str) -> float:
    text = re.sub(r"-(?=\d)", "−", _EXPONENT.sub(r"\1 × 10\2", text))
    return sum(_POINTS.get(letter, 8) for letter in text)


def _with_powers(cell: str) -> str:
    """A cell in LaTeX, with 3e-05 as a power of ten."""
    parts = _EXPONENT.split(cell)
    text = [as_latex(parts[0])]
    for digits, power, rest in zip(parts[1::3], parts[2::3], parts[3::3], strict=True):
        text += [rf"${digits}\times10^{{{int(power)}}}$", as_latex(rest)]
    return " ".join(filter(None, text))
