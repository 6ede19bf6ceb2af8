"""The work that fdjax hands to its peers, as NumPy arrays, and what each side reports of it."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

# Each layer's kernel and then its bias, in PyTorch's layout, with a leading axis of devices.
Weights = list[Float[np.ndarray, "devices ..."]]


class Disagreement(Exception):
    """Two sides did not compute the same thing, so their times cannot be compared."""


class Work(NamedTuple):
    """One round of local training, or with no `order`, one evaluation of every device."""

    weights: Weights
    images: Float[np.ndarray, "devices count 1 28 28"]
    labels: Int[np.ndarray, "devices count"]
    order: Int[np.ndarray, "devices steps batch"] | None
    learning_rate: float
    test_images: Float[np.ndarray, "tests 1 28 28"]
    test_labels: Int[np.ndarray, " tests"]

    @property
    def examples(self) -> int:
        """How many examples go through a network, over all devices."""
        return len(self.labels) * len(self.test_labels) if self.order is None else self.order.size

    def share(self, index: int, shares: int) -> Self:
        """The devices that fall to one of several processes."""
        own = slice(index, None, shares)
        return self._replace(
            weights=[array[own] for array in self.weights],
            images=self.images[own],
            labels=self.labels[own],
            order=None if self.order is None else self.order[own],
        )

    def shortened(self, factor: int) -> Self:
        """The first steps, or the first test examples."""
        tests = slice(max(len(self.test_labels) // factor, 1))
        order = self.order
        return self._replace(
            order=None if order is None else order[:, : max(order.shape[1] // factor, 1)],
            test_images=self.test_images[tests],
            test_labels=self.test_labels[tests],
        )


class Variant(NamedTuple):
    """One way to run a peer."""

    processes: int
    threads: int  # in each process
    channels_last: bool
    chunk: int  # test examples at once

    def __str__(self) -> str:
        layout = "channels-last" if self.channels_last else "channels-first"
        return f"{self.processes} × {self.threads} threads, {layout}"


class Score(NamedTuple):
    """How one side did."""

    seconds: float
    accuracy: float
    memory: int = 0
    compiling: float | None = None
    variant: Variant | None = None


class Profile(NamedTuple):
    """The size of a model, and the seconds that a run of it takes."""

    weights: int
    round: float
    radio: float  # within the round: both links, with their sparsifying, projecting and decoding
    compiling: float
