"""What each side reports of its work on a model of stock layers."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

CHECKED = 64  # test images whose logits are compared


class Outcome(NamedTuple):
    """The best time, and the logits after and before training."""

    seconds: float
    logits: Float[np.ndarray, "devices checked classes"]
    untrained: Float[np.ndarray, "devices checked classes"] | None = None

    def gap_to(self, logits: Float[np.ndarray, "devices checked classes"]) -> float:
        """How far other logits are from these, as a share of how far training moved these."""
        moved = np.linalg.norm(self.logits - self.untrained)
        return float(np.linalg.norm(logits - self.logits) / moved)
