"""PyTorch with a loop over devices, as public code for wireless federated learning is written."""

import torch
from torch import nn
from torch.nn.functional import cross_entropy

from benchmarks.peers.base import Peer, load, sgd
from benchmarks.work import Variant, Work


class CNN(nn.Sequential):
    """The paper's network. As in fdjax, pooling comes before ReLU, which leaves it less to do."""

    def __init__(self) -> None:
        super().__init__(
            *(nn.Conv2d(1, 10, 5), nn.MaxPool2d(2), nn.ReLU(inplace=True)),
            *(nn.Conv2d(10, 20, 5), nn.MaxPool2d(2), nn.ReLU(inplace=True)),
            *(nn.Flatten(), nn.Linear(320, 50), nn.ReLU(inplace=True), nn.Linear(50, 10)),
        )


class Loop(Peer):
    """A network a device."""

    def __init__(self, work: Work, variant: Variant, device: str, kind: type = CNN) -> None:
        super().__init__(work, variant, device)
        self.starts = list(zip(*self.weights, strict=True))
        self.networks = [kind().to(device, memory_format=self.layout) for _ in self.starts]
        for network, start in zip(self.networks, self.starts, strict=True):
            load(network, start)

    def train(self) -> None:
        for index, network in enumerate(self.networks):
            load(network, self.starts[index])
            optimizer = sgd(network.parameters(), self.work.learning_rate)
            images, labels = self.images[index], self.labels[index]
            for batch in self.order[index]:
                optimizer.zero_grad()
                logits = network(images[batch].to(memory_format=self.layout))
                cross_entropy(logits, labels[batch]).backward()
                optimizer.step()

    @torch.inference_mode()
    def accuracy(self) -> float:
        correct = sum(
            (network(images).argmax(1) == labels).sum()
            for network in self.networks
            for images, labels in self.test_chunks()
        )
        return float(correct) / (len(self.networks) * len(self.test_labels))
