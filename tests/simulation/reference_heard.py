"""A round in which some devices sit out or go unheard, and FLD's, in plain float64 loops.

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


def send_up(payloads, errors, channel):
    """The sum that the server gets, and who sent what, as if only these devices existed."""
    if not payloads:
        return 0, {}
    present = list(payloads)
    theirs = dataclasses.replace(channel, gains=channel.gains[present])
    mean, messages = uplink(list(payloads.values()), errors[present], theirs)
    return mean * len(present), dict(zip(present, messages, strict=True))


def play_round(setup, state, orders, up, down, active, averaging, server=None):
    devices, classes = range(len(state.weights)), range(setup.classes)
    trained, losses, payloads = state.weights.copy(), [], {}
    for k in np.flatnonzero(active):
        trained[k], met = reference.train(setup, state, k, *orders)
        losses.append(np.mean(met))
        is_update = setup.protocol == "FL"
        update = trained[k] - state.weights[k]
        payloads[k] = update if is_update else reference.mean_logits(setup, trained[k], k)

    nothing = np.zeros(state.weights.shape[1:] if setup.protocol == "FL" else (setup.classes,) * 2)
    total, messages = send_up(payloads, state.errors_up, up)
    total = total + nothing
    heard = [k for k, message in messages.items() if is_audible(message, up, k)]
    messages = [messages.get(k, Message(nothing, state.errors_up[k])) for k in devices]

    server_weights = None
    if setup.protocol == "FL":
        members = heard if averaging == "heard" else devices
        reply = total / len(members) if members else nothing
    else:
        members = [
            [k for k in heard if label in setup.labels[k]] if averaging == "heard" else devices
            for label in classes
        ]
        rows = [total[t] / len(members[t]) if members[t] else None for t in classes]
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
        own = messages[k].sent[label] if k in counted else 0
        return (len(counted) * replies[k][label] - own) / len(others)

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
