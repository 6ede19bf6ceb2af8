"""What the PyTorch peers have in common."""

from collections.abc import Iterable, Iterator

import numpy as np
import torch
from torch import Tensor

from benchmarks.work import Variant, Weights, Work


class Peer:
    """Holds a piece of work as tensors, where and how the variant wants them."""

    def __init__(self, work: Work, variant: Variant, device: str) -> None:
        self.work, self.variant, self.device = work, variant, device
        self.layout = torch.channels_last if variant.channels_last else torch.contiguous_format
        self.weights = [self.tensor(array) for array in work.weights]
        self.images, self.labels = self.tensor(work.images), self.tensor(work.labels)
        self.order = torch.empty(0) if work.order is None else self.tensor(work.order)
        self.test_images = self.tensor(work.test_images).to(memory_format=self.layout)
        self.test_labels = self.tensor(work.test_labels)

    def train(self) -> None:
        """One round of local training, from the start weights."""
        raise NotImplementedError

    def accuracy(self) -> float:
        """The mean over devices."""
        raise NotImplementedError

    def outcome(self) -> float | Weights:
        """What is compared with fdjax."""
        return self.accuracy()

    def run(self) -> None:
        """Do the work, and wait for it."""
        if self.work.order is None:
            self.accuracy()
        else:
            self.train()
        if self.device == "cuda":
            torch.cuda.synchronize()

    def tensor(self, array: np.ndarray) -> Tensor:
        return torch.tensor(array, device=self.device).clone(memory_format=torch.contiguous_format)

    def test_chunks(self) -> Iterator[tuple[Tensor, Tensor]]:
        size = self.variant.chunk
        return zip(self.test_images.split(size), self.test_labels.split(size), strict=True)


@torch.no_grad()
def load(network: torch.nn.Module, weights: Iterable[Tensor]) -> None:
    """Set a network's parameters, which keep their layout."""
    for parameter, values in zip(network.parameters(), weights, strict=True):
        parameter.copy_(values.reshape(parameter.shape))


def sgd(parameters: Iterable[Tensor], lr: float) -> torch.optim.Optimizer:
    """Plain SGD, in PyTorch's fastest implementation."""
    return torch.optim.SGD(parameters, lr=lr, fused=True)
