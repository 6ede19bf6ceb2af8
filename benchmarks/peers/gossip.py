"""Gossip on a ring in PyTorch, with a loop over devices."""

import itertools

import torch
from torch import nn
from torch.nn.functional import cross_entropy

from benchmarks.peers.loop import CNN, Loop
from benchmarks.timing import REPEATS, repeat
from benchmarks.work import Variant, Work

_TRIED = 8  # rounds
_CHUNK = 400  # test images at once


class Linear(nn.Sequential):
    """fdjax's `linear`."""

    def __init__(self) -> None:
        super().__init__(nn.Flatten(), nn.Linear(784, 10))


class Ring(Loop):
    """Each device takes a step on all its examples, and then the mean of itself and two others."""

    def __init__(self, work: Work, variant: Variant, device: str) -> None:
        torch.set_num_threads(variant.threads)
        each = [array.repeat(len(work.labels), 0) for array in work.weights]
        kind = Linear if len(each) == 2 else CNN
        super().__init__(work._replace(weights=each), variant, device, kind)
        self.batches = [images.to(memory_format=self.layout) for images in self.images]
        self.held = [list(network.parameters()) for network in self.networks]

    def train(self) -> None:
        trained = []
        for own, *(network, images, labels) in zip(
            self.held, self.networks, self.batches, self.labels, strict=True
        ):
            gradients = torch.autograd.grad(cross_entropy(network(images), labels), own)
            with torch.no_grad():
                trained.append(torch._foreach_add(own, gradients, alpha=-self.work.learning_rate))
        with torch.no_grad():
            for index, own in enumerate(self.held):
                torch._foreach_copy_(own, trained[index])
                torch._foreach_add_(own, trained[index - 1])
                torch._foreach_add_(own, trained[(index + 1) % len(trained)])
                torch._foreach_div_(own, 3)

    def timed(self, rounds: int) -> float:
        """Play so many rounds, as a warm-up and the repeats. Returns the best seconds a round."""
        leg, left = divmod(rounds, 1 + REPEATS)
        for _ in range(left):
            self.run()
        return min(repeat(lambda: [self.run() for _ in range(leg)])) / leg  # type: ignore[func-returns-value]


def measure(work: Work, rounds: int, threads: int, accelerator: str) -> tuple[float, float, str]:
    """The seconds of a round, the final accuracy and the name of the fastest variant."""
    torch.backends.cudnn.allow_tf32 = False  # fdjax computes in full float32 too
    device, ways = "cuda" if accelerator == "gpu" else "cpu", ({1, threads}, (False, True))
    variants = [Variant(1, *each, _CHUNK) for each in itertools.product(*ways)]
    best = min(variants, key=lambda variant: Ring(work, variant, device).timed(_TRIED))
    ring = Ring(work, best, device)
    return ring.timed(rounds), ring.accuracy(), str(best)
