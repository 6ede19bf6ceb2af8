"""A round of federated averaging in pfl."""

import dataclasses
import itertools
import os
from typing import Any

from jaxtyping import Float, Int
from pfl.aggregate.simulate import SimulatedBackend
from pfl.algorithm import FederatedAveraging, NNAlgorithmParams
from pfl.data import FederatedDataset
from pfl.hyperparam import NNTrainHyperParams
from pfl.model.pytorch import PyTorchModel
from torch import Tensor
from torch.nn.functional import cross_entropy

from benchmarks.peers.base import Peer, load, sgd
from benchmarks.peers.loop import CNN
from benchmarks.work import Variant, Weights, Work


class _Network(CNN):
    """The network with the two methods that pfl asks for."""

    def loss(self, images: Float[Tensor, "batch 1 28 28"], labels: Int[Tensor, " batch"]) -> Tensor:
        return cross_entropy(self(images), labels)

    def metrics(self, *batch: Tensor) -> dict[str, Any]:
        raise AssertionError("pfl is evaluating, which must not count as its training time.")


class _TrainingOnly(FederatedAveraging):
    """pfl would evaluate every device twice in the first round, which fdjax does not."""

    def get_next_central_contexts(self, *arguments: Any, **named: Any) -> Any:
        contexts, model, metrics = super().get_next_central_contexts(*arguments, **named)
        if contexts is not None:
            contexts = tuple(dataclasses.replace(each, do_evaluation=False) for each in contexts)
        return contexts, model, metrics


class Pfl(Peer):
    """Each device's data set is its examples in fdjax's order, and it makes one pass over them."""

    def __init__(self, work: Work, variant: Variant, device: str) -> None:
        super().__init__(work, variant, device)
        os.environ["PFL_PYTORCH_DEVICE"] = device
        self.network = _Network().to(device, memory_format=self.layout)
        self.model = PyTorchModel(self.network, sgd, sgd(self.network.parameters(), lr=1.0))
        self.examples = [
            (images[order].to(memory_format=self.layout), labels[order])
            for images, labels, order in zip(
                self.images, self.labels, self.order.flatten(1), strict=True
            )
        ]

    def train(self) -> None:
        load(self.network, (array[0] for array in self.weights))
        devices = len(self.examples)
        data = FederatedDataset.from_slices(self.examples, itertools.cycle(range(devices)).__next__)
        _TrainingOnly().run(
            NNAlgorithmParams(
                central_num_iterations=1,
                evaluation_frequency=1,
                train_cohort_size=devices,
                val_cohort_size=None,
            ),
            SimulatedBackend(training_data=data, val_data=data),
            self.model,
            NNTrainHyperParams(
                local_num_epochs=1,
                local_learning_rate=self.work.learning_rate,
                local_batch_size=self.order.shape[-1],
            ),
            send_metrics_to_platform=False,
        )

    def outcome(self) -> Weights:
        """The averaged model, as the weights of one device."""
        return [each[None].numpy(force=True) for each in self.network.parameters()]
