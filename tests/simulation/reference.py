"""One round of Ahn, Simeone and Kang (arXiv 2002.01337) in plain float64 loops.

A network is a list of (kernel, bias). A kernel with four axes is a convolution followed by 2×2
max-pooling, one with two is dense, and a ReLU follows every layer but the last. Nothing here uses
fdjax.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tests.simulation.reference_links import downlink, uplink


@dataclass
class Setup:
    """What stays fixed through a run."""

    protocol: str
    images: list  # a device's are (examples, height, width, channels), in 0..1
    labels: list
    classes: int
    layouts: list  # by device and layer, where its kernel and its bias lie in the weight vector
    learning_rate: float
    distill_weight: float = 0.5
    temperature: float = 1.0
    weighting: str = "equal"

    def of(self, device):
        """The setup with only this device's network."""
        return replace(self, layouts=[self.layouts[device]])

    @property
    def layout(self):
        return self.layouts[0]


@dataclass
class State:
    weights: np.ndarray  # (K, W), in which a smaller network leaves zeros at the end
    teachers: np.ndarray | None  # (K, L, L)
    errors_up: np.ndarray  # (K, W)
    error_down: np.ndarray  # (W,)


def softmax(logits):
    powers = np.exp(logits - logits.max())
    return powers / powers.sum()


def forward(layers, image):
    """The logits of one image, and what `backward` needs."""
    value, tape = image, []
    for depth, (kernel, bias) in enumerate(layers):
        inputs, winners = value, None
        if kernel.ndim == 4:
            windows = sliding_window_view(inputs, kernel.shape[:3])[:, :, 0]
            maps = np.tensordot(windows, kernel, 3) + bias
            rows, columns = maps.shape[0] // 2 * 2, maps.shape[1] // 2 * 2
            corners = np.array([maps[i:rows:2, j:columns:2] for i in (0, 1) for j in (0, 1)])
            value, winners = corners.max(axis=0), corners.argmax(axis=0)
        else:
            value = inputs.ravel() @ kernel + bias
        if depth < len(layers) - 1:
            value = np.maximum(value, 0)
        tape.append((inputs, winners, value))
    return value, tape


def backward(layers, tape, slope):
    """Each layer's (kernel, bias) gradient, given the loss's gradient in the logits."""
    gradients = []
    for depth in reversed(range(len(layers))):
        kernel, (inputs, winners, outputs) = layers[depth][0], tape[depth]
        if depth < len(layers) - 1:
            slope = slope * (outputs > 0)
        if kernel.ndim == 2:
            gradients.append((np.outer(inputs.ravel(), slope), slope))
            slope = (kernel @ slope).reshape(inputs.shape)
            continue
        windows = sliding_window_view(inputs, kernel.shape[:3])[:, :, 0]
        height, width = windows.shape[:2]
        maps = np.zeros((height, width, kernel.shape[3]))
        for corner, (i, j) in enumerate([(0, 0), (0, 1), (1, 0), (1, 1)]):
            maps[i : height // 2 * 2 : 2, j : width // 2 * 2 : 2] = slope * (winners == corner)
        gradients.append((np.tensordot(windows, maps, ((0, 1), (0, 1))), maps.sum(axis=(0, 1))))
        slope = np.zeros_like(inputs)
        for i, j in np.ndindex(kernel.shape[:2]):
            slope[i : i + height, j : j + width] += maps @ kernel[i, j].T
    return gradients[::-1]


def unpack(setup, weights):
    return [(weights[kernel], weights[bias]) for kernel, bias in setup.layout]


def loss_and_gradient(setup, weights, image, label, teacher):
    """(1 − β) φ(label, output) + β φ(teacher, output), or φ(label, output) with no teacher."""
    layers = unpack(setup, weights)
    logits, tape = forward(layers, image)
    output, truth = softmax(logits), np.eye(setup.classes)[label]
    loss, slope = -truth @ np.log(output), output - truth
    if teacher is not None and teacher[label] is not None:
        beta, soft = setup.distill_weight, softmax(teacher[label] / setup.temperature)
        loss = (1 - beta) * loss - beta * soft @ np.log(output)
        slope = (1 - beta) * slope + beta * (output - soft)
    gradient = np.zeros_like(weights)
    for places, parts in zip(setup.layout, backward(layers, tape, slope), strict=True):
        gradient[places[0]], gradient[places[1]] = parts
    return loss, gradient


def descend(setup, weights, images, labels, order, teacher):
    """SGD on the batches that `order` lists. An image that is None changes nothing."""
    losses = []
    for batch in order:
        total = np.zeros_like(weights)
        for index in batch:
            if images[index] is not None:
                loss, gradient = loss_and_gradient(
                    setup, weights, images[index], labels[index], teacher
                )
                total += gradient
                losses.append(loss)
        weights = weights - setup.learning_rate * total / len(batch)
    return weights, losses


def others_mean_covariates(setup, device):
    """For each label, the mean of the other holders' mean images, or None if none holds it."""
    result = []
    for label in range(setup.classes):
        means = [
            images[labels == label].mean(axis=0)
            for other, (images, labels) in enumerate(zip(setup.images, setup.labels, strict=True))
            if other != device and label in labels
        ]
        result.append(sum(means) / len(means) if means else None)
    return result


def mean_logits(setup, weights, device):
    layers, labels = unpack(setup.of(device), weights), setup.labels[device]
    logits = np.array([forward(layers, image)[0] for image in setup.images[device]])
    table = np.zeros((setup.classes, setup.classes))
    for label in set(labels):
        table[label] = logits[labels == label].mean(axis=0)
    return table


def train(setup, state, device, order, covariate_order):
    """One device's local phase: its new weights and the losses it met."""
    setup, weights, early = setup.of(device), state.weights[device], []
    teacher = None if state.teachers is None else state.teachers[device]
    if setup.protocol == "HFD":
        covariates, labels = others_mean_covariates(setup, device), range(setup.classes)
        weights, early = descend(
            setup, weights, covariates, labels, covariate_order[device], teacher
        )
        teacher = None
    weights, late = descend(
        setup, weights, setup.images[device], setup.labels[device], order[device], teacher
    )
    return weights, early + late


def nmse(estimate, truth):
    energy = np.sum(truth**2)
    return np.sum((estimate - truth) ** 2) / energy if energy else np.nan


def play_round(setup, state, order, covariate_order, up, down):
    """The next state and the round's diagnostics. Orders are (K, steps, batch) indices."""
    devices = len(state.weights)
    results = [train(setup, state, k, order, covariate_order) for k in range(devices)]
    trained = np.array([weights for weights, _ in results])
    info = {"loss": np.mean([np.mean(losses) for _, losses in results])}
    if setup.protocol == "IL":
        return State(trained, None, state.errors_up, state.error_down), info

    if setup.protocol == "FL":
        payloads = [trained[k] - state.weights[k] for k in range(devices)]
    else:
        payloads = [mean_logits(setup, trained[k], k) for k in range(devices)]
    mean, messages = uplink(payloads, state.errors_up, up)
    replies, broadcast = downlink(mean, state.error_down, down)

    if setup.protocol == "FL":
        weights, teachers = state.weights + np.array(replies), None
    else:
        others = [(devices * replies[k] - messages[k].sent) / (devices - 1) for k in range(devices)]
        weights, teachers = trained, np.array(others)
    info |= {
        "bits_up": np.mean([message.bits for message in messages]),
        "kept_up": np.mean([message.kept for message in messages]),
        "power_up": np.max([message.power for message in messages]),
        "nmse_up": nmse(mean, sum(payloads) / devices),
        "bits_down": broadcast.bits,
        "kept_down": broadcast.kept,
        "power_down": broadcast.power,
        "nmse_down": np.mean([nmse(reply, mean) for reply in replies]),
    }
    errors = np.array([message.error for message in messages])
    return State(weights, teachers, errors, broadcast.error), info
