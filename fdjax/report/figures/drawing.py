"""What a user asks of a figure: the measure, the curves and their names, the style, the axes."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import pandas as pd
from matplotlib.axes import Axes

from fdjax.core import InputError
from fdjax.core.measures import Measure
from fdjax.report.figures import ieee
from fdjax.report.figures.scales import SCALES
from fdjax.report.naming import Names, Renaming, select
from fdjax.report.view import By

Curves = Sequence[str] | Mapping[str, str]


@dataclass(frozen=True)
class Drawing:
    """The options of `plot`, checked."""

    y: str
    worst: bool
    title: str | None
    style: str
    curves: Curves | None
    axes: Axes | None
    by: By
    names: Renaming | None
    take: str | None
    xscale: str | None
    yscale: str | None
    bars: bool

    def __post_init__(self) -> None:
        for name, scale in ("xscale", self.xscale), ("yscale", self.yscale):
            if scale not in (None, *SCALES):
                raise InputError(f"There is no {name}={scale!r}. Choose {' or '.join(SCALES)}.")
        ieee.page_of(self.style)
        if self.axes is not None and not isinstance(self.axes, Axes):
            raise InputError(
                f"ax must be one matplotlib Axes, not {type(self.axes).__name__}. "
                "Of several, pass one, as in ax=axes[0]."
            )

    @property
    def page(self) -> ieee.Page | None:
        """The width and the room of an IEEE style."""
        return ieee.page_of(self.style)

    def select(
        self, runs: pd.DataFrame, by: list[str], shown: Iterable[str], measures: Iterable[Measure]
    ) -> tuple[pd.DataFrame, Names]:
        """The runs of the chosen curves, and the names of all that is shown."""
        names = Names(runs, by, self.names, shown, measures)
        return select(runs, names, self.curves), names
