"""What protocols and links know of each other: the kind and shape of a payload."""

import math
from typing import Literal, NamedTuple


class Payload(NamedTuple):
    """Describes what one sender hands to a link in a round.

    An `update` is an increment, so what compression drops is carried into the next round.
    `logits` is a table with a row a label, which is replaced each round.
    """

    kind: Literal["update", "logits"]
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape)
