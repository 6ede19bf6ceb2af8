"""Examples as a reader found them, before the rules that every form shares are applied."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Shaped

__all__ = ["Part"]


@dataclass(frozen=True)
class Part:
    """The training or the test examples, and where they came from."""

    inputs: Shaped[np.ndarray, "examples *example"]
    labels: Shaped[np.ndarray, "examples *one_hot"]
    source: str
    rows: Sequence[int] | None = None

    def place(self, index: int) -> str:
        """Where a message should send the user to find one example."""
        if self.rows is None:
            return f"{self.source}, example {index + 1}"
        return f"{self.source}, row {self.rows[index]}"
