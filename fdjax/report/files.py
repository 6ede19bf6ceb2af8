"""The report as files."""

import io
import uuid
from pathlib import Path

import pandas as pd

from fdjax.errors import InputError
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
    try:
        Path(directory).mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            _replace(Path(directory, name), content)
    except OSError as error:
        raise InputError(
            f"Cannot write the report in {directory}: {error.strerror}. "
            "Choose a writable folder with free space."
        ) from error


def _replace(path: Path, content: bytes) -> None:
    # Not tempfile, whose files only their owner can read.
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
