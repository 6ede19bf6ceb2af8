"""The models of stock layers in PyTorch, with a loop over devices."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from benchmarks.peers.loop import Loop
from benchmarks.stock_work import CHECKED
from benchmarks.timing import repeat
from benchmarks.work import Variant, Work


class Stock(nn.Sequential):
    """Pooling comes before ReLU, which gives the same numbers and leaves it less to do."""

    def __init__(self) -> None:
        super().__init__(
            *(nn.Conv2d(1, 16, 3, padding=1), nn.MaxPool2d(2), nn.ReLU(inplace=True)),
            *(nn.Conv2d(16, 32, 3, padding=1), nn.MaxPool2d(2), nn.ReLU(inplace=True)),
            *(nn.Flatten(), nn.Linear(7 * 7 * 32, 64), nn.ReLU(inplace=True), nn.Linear(64, 10)),
        )


class ResNet(nn.Sequential):
    """fdjax's `resnet` with its default settings."""

    def __init__(self) -> None:
        super().__init__(
            *(_layer(1, 16), nn.ReLU(inplace=True), _Block(16, 16), _Block(16, 32), _Block(32, 64)),
            *(nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(64, 10)),
        )


class _Block(nn.Module):
    def __init__(self, channels: int, features: int) -> None:
        super().__init__()
        stride = features // channels
        first, second = _layer(channels, features, 3, stride), _layer(features, features)
        self.residual = nn.Sequential(first, nn.ReLU(inplace=True), second)
        self.shortcut = nn.Identity() if stride == 1 else _layer(channels, features, 1, stride)

    def forward(self, images: Tensor) -> Tensor:
        return self.residual(images).add_(self.shortcut(images)).relu_()


def _layer(channels: int, features: int, size: int = 3, stride: int = 1) -> nn.Module:
    """With a stride, Flax pads an even side at its end only."""
    is_lopsided = size == 3 and stride == 2
    return nn.Sequential(
        nn.ZeroPad2d((0, 1, 0, 1)) if is_lopsided else nn.Identity(),
        nn.Conv2d(channels, features, size, stride, 0 if is_lopsided else size // 2, bias=False),
        nn.GroupNorm(2, features, eps=1e-6),
    )


class _Loop(Loop):
    """The same loop, over other networks."""

    def __init__(self, model: str, work: Work, variant: Variant, device: str) -> None:
        super().__init__(work, variant, device, {"stock": Stock, "resnet": ResNet}[model])

    @torch.inference_mode()
    def logits(self) -> np.ndarray:
        images = self.test_images[:CHECKED]
        return torch.stack([network(images) for network in self.networks]).cpu().numpy()


def measure(
    trials: Sequence[tuple[str, Work, Variant]], accelerator: str
) -> list[tuple[list[float], np.ndarray]]:
    """For each model, work and variant, the seconds of each repeat and the logits afterwards."""
    torch.backends.cudnn.benchmark = True
    torch.backends.cudnn.allow_tf32 = False  # fdjax computes in full float32 too
    results = []
    for model, work, variant in trials:
        torch.set_num_threads(variant.threads)
        peer = _Loop(model, work, variant, "cuda" if accelerator == "gpu" else "cpu")
        results.append((repeat(peer.run), peer.logits()))
    return results
