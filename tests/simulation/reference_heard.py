"""A round in which devices sit out, go unheard or weigh unequally, and FLD's, in float64 loops.

Nothing here uses fdjax.
"""

import dataclasses

import numpy as np

from tests.simulation import reference
from tests.simulation.reference_links import Message, downlink, uplink


@dataclasses.dataclass
class Server:
    """FLD's global model, its mixtures, and this round's order of them."""

    weights: np.ndarray
    inputs: np.ndarray
    labels: np.ndarray  # (mixtures, L), each label's share
    order: np.ndarray


@dataclasses.dataclass
class Outcome:
    state: reference.State  # a teacher's row is None where there is none
    server_weights: np.ndarray | None
    losses: list  # of those who trained
    heard: list  # the devices that the server heard


def distil(setup, server, teacher):
    """SGD in which a mixture's loss is the same blend of the losses for its labels."""
    weights = server.weights
    for batch in server.order:
        total = np.zeros_like(weights)
        for index in batch:
            image, shares = server.inputs[index], server.labels[index]
            for label in np.flatnonzero(shares):
                _, gradient = reference.loss_and_gradient(setup, weights, image, label, teacher)
                total += shares[label] * gradient
        weights = weights - setup.learning_rate * total / len(batch)
    return weights


def weight_of(setup, device):
    """A device's weight in the mean: one for an update, and a column with one for each label."""
    labels = setup.labels[device]
    if setup.protocol == "FL":
        return np.array([len(labels) if setup.weighting == "samples" else 1.0])
    counts = np.bincount(labels, minlength=setup.classes)[:, None]
    return counts if setup.weighting == "samples" else np.ones_like(counts)


def divide(values, by):
    return values / np.where(by > 0, by, np.inf)


def send_up(payloads, weights, errors, channel):
    """The weighted sum that the server gets, and who sent what, as if only these devices existed.

    Over the air, senders scale their payloads by their weights, relative to the mean of all.
    """
    if not payloads:
        return 0, {}
    present, usual = list(payloads), np.mean(weights, axis=0)
    theirs = dataclasses.replace(channel, gains=channel.gains[present])
    scales = [divide(weights[k], usual) if channel.mode == "A" else 1 for k in present]
    scaled = [scale * payloads[k] for k, scale in zip(present, scales, strict=True)]
    mean, messages = uplink(scaled, errors[present], theirs)
    for message, scale in zip(messages, scales, strict=True):
        message.sent = divide(message.sent, scale)
    messages = dict(zip(present, messages, strict=True))
    if channel.mode == "A":
        return mean * len(present) * usual, messages
    return sum(weights[k] * messages[k].sent for k in present), messages


def play_round(setup, state, orders, up, down, active, averaging, server=None):
    devices, classes = range(len(state.weights)), range(setup.classes)
    trained, losses, payloads = state.weights.copy(), [], {}
    for k in np.flatnonzero(active):
        trained[k], met = reference.train(setup, state, k, *orders)
        losses.append(np.mean(met))
        is_update = setup.protocol == "FL"
        update = trained[k] - state.weights[k]
        payloads[k] = update if is_update else reference.mean_logits(setup, trained[k], k)
    if setup.protocol == "IL":
        return Outcome(dataclasses.replace(state, weights=trained), None, losses, [])

    nothing = np.zeros(state.weights.shape[1:] if setup.protocol == "FL" else (setup.classes,) * 2)
    shares = [weight_of(setup, k) for k in devices]
    total, messages = send_up(payloads, shares, state.errors_up, up)
    total = total + nothing
    heard = [k for k, message in messages.items() if is_audible(message, up, k)]
    messages = [messages.get(k, Message(nothing, state.errors_up[k])) for k in devices]

    def weigh(members, row):
        return sum(shares[k][row].item() for k in members)

    server_weights = None
    if setup.protocol == "FL":
        members = heard if averaging == "heard" else devices
        reply = total / weigh(members, 0) if members else nothing
    else:
        members = [
            [k for k in heard if label in setup.labels[k]] if averaging == "heard" else devices
            for label in classes
        ]
        members = [[k for k in members[t] if weigh([k], t)] for t in classes]
        rows = [total[t] / weigh(members[t], t) if members[t] else None for t in classes]
        reply = np.array([np.zeros(setup.classes) if row is None else row for row in rows])
    if setup.protocol == "FLD":
        server_weights = distil(setup, server, rows)
        reply = server_weights - server.weights
    replies, broadcast = downlink(reply, state.error_down, down)

    def teacher(k, label):
        counted = members[label]
        others = [each for each in counted if each != k]
        if not others or (averaging == "heard" and not is_audible(broadcast, down, k)):
            return None
        own = weigh([k], label) * messages[k].sent[label] if k in counted else 0
        return (weigh(counted, label) * replies[k][label] - own) / weigh(others, label)

    if setup.protocol in ("FL", "FLD"):
        weights, teachers = state.weights + np.array(replies), None
    else:
        weights, teachers = trained, [[teacher(k, t) for t in classes] for k in devices]
    errors = np.array([message.error for message in messages])
    after = reference.State(weights, teachers, errors, broadcast.error)
    return Outcome(after, server_weights, losses, heard)


def is_audible(message, channel, device):
    if channel.mode == "D":
        return message.kept > 0
    return channel.mode == "I" or (message.power > 0 and channel.gains[device] != 0)
