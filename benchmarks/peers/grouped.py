"""PyTorch with the devices as the groups of one convolution."""

import torch
from jaxtyping import Float
from torch import Tensor, nn
from torch.nn.functional import conv2d, cross_entropy, max_pool2d

from benchmarks.peers.base import Peer, load, sgd
from benchmarks.work import Variant, Work


class GroupedCNN(nn.Module):
    """The paper's network for several devices at once."""

    def __init__(self, devices: int) -> None:
        super().__init__()
        self.devices = devices
        self.first = nn.Conv2d(devices, 10 * devices, 5, groups=devices)
        self.second = nn.Conv2d(10 * devices, 20 * devices, 5, groups=devices)
        shapes = [(50, 320), (50, 1), (10, 50), (10, 1)]
        self.dense = nn.ParameterList(torch.empty(devices, *shape) for shape in shapes)

    def forward(
        self, images: Float[Tensor, "batch #devices 28 28"]
    ) -> Float[Tensor, "devices classes batch"]:
        """Images that all devices share have one channel, and need no groups in the first layer."""
        hidden = conv2d(images, self.first.weight, self.first.bias, groups=images.shape[1])
        hidden = max_pool2d(self.second(max_pool2d(hidden, 2).relu_()), 2).relu_()
        hidden = hidden.reshape(len(images), self.devices, 320).permute(1, 2, 0)
        kernel, bias, last_kernel, last_bias = self.dense
        return torch.baddbmm(last_bias, last_kernel, torch.baddbmm(bias, kernel, hidden).relu_())


class Grouped(Peer):
    """One wide network."""

    def __init__(self, work: Work, variant: Variant, device: str) -> None:
        super().__init__(work, variant, device)
        self.network = GroupedCNN(len(work.labels)).to(device, memory_format=self.layout)
        load(self.network, self.weights)

    def train(self) -> None:
        load(self.network, self.weights)
        optimizer = sgd(self.network.parameters(), self.work.learning_rate)
        owners = torch.arange(self.network.devices, device=self.device)
        for batch in self.order.permute(1, 2, 0):
            optimizer.zero_grad()
            logits = self.network(
                self.images[owners, batch, 0].contiguous(memory_format=self.layout)
            )
            loss = cross_entropy(logits, self.labels[owners, batch].T, reduction="sum")
            (loss / len(batch)).backward()
            optimizer.step()

    @torch.inference_mode()
    def accuracy(self) -> float:
        correct = sum(
            (self.network(images).argmax(1) == labels).sum()
            for images, labels in self.test_chunks()
        )
        return float(correct) / (self.network.devices * len(self.test_labels))
