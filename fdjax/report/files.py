"""The report as files."""

import io
from pathlib import Path

import pandas as pd

from fdjax.files import write_atomically
from fdjax.report.figure import plot
from fdjax.report.style import paper_style
from fdjax.report.verdicts import claims

_UNDATED = {"png": {}, "pdf": {"CreationDate": None}}


def write_report(
    table: pd.DataFrame, directory: Path, x: str | None = None, title: str | None = None
) -> None:
    """Write accuracy.png, accuracy.pdf and claims.md. The same table gives the same bytes.

    Each file appears whole or not at all, and none is touched until all three are rendered.
    """
    figure = plot(table, x, title=title)
    contents = {"claims.md": claims(table).encode()}
    for kind, metadata in _UNDATED.items():
        image = io.BytesIO()
        with paper_style():
            figure.savefig(image, format=kind, dpi=200, metadata=metadata)
        contents[f"accuracy.{kind}"] = image.getvalue()
    for name, content in contents.items():
        write_atomically(Path(directory, name), content)
