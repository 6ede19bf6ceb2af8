"""What a sweep's folder shows of its runs: the figure, and the verdicts on the paper's claims."""

from pathlib import Path

import pandas as pd

from fdjax.core import write_atomically
from fdjax.paper.verdicts import claims
from fdjax.report import columns, plot, save_figure
from fdjax.report.labels import file_stem


def write_report(
    table: pd.DataFrame, directory: Path, x: str | None = None, title: str | None = None
) -> None:
    """Write accuracy.png, accuracy.pdf and claims.md. The same table gives the same bytes.

    A task with another score names the figure after it, as in mse.png, and has no claims.
    Each file appears whole or not at all, and none is touched until all three are rendered.
    """
    score = columns.first_score(table)
    verdicts = claims(table) if score == "accuracy" else None
    save_figure(plot(table, x, title=title), Path(directory, file_stem(score)))
    if verdicts:
        write_atomically(Path(directory, "claims.md"), verdicts.encode())
