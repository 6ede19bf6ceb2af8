"""Rounds that do not wait, as an event loop in float64. Nothing here uses fdjax.

Each device trains as soon as it has a model, and a heap holds the time at which each will be done.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np


class Round(NamedTuple):
    arrived: list  # the devices' numbers, in rising order
    staleness: float
    seconds: float
    weights: np.ndarray  # the server's
    held: np.ndarray  # the model that each device began with


class Server:
    """FedBuff's: w ← w + Σ (1 + τ)^−a Δ / the number that arrived."""

    def __init__(self, weights, devices, update, exponent):
        self.weights, self.update, self.exponent, self.steps = weights, update, exponent, 0
        self.held, self.began = np.tile(weights, (devices, 1)), np.zeros(devices, int)
        self.updates = [update(k, weights) for k in range(devices)]

    def step(self, arrived, seconds):
        ages = self.steps - self.began[arrived]
        if arrived:
            each = zip(arrived, ages, strict=True)
            total = sum((1.0 + age) ** -self.exponent * self.updates[k] for k, age in each)
            self.weights, self.steps = self.weights + total / len(arrived), self.steps + 1
        for k in arrived:
            self.held[k], self.began[k] = self.weights, self.steps
            self.updates[k] = self.update(k, self.weights)
        staleness = ages.mean() if arrived else np.nan
        return Round(sorted(arrived), staleness, seconds, self.weights, self.held.copy())


def in_windows(server, rounds, duration, wait_for, deadline=math.inf, up=0, down=0):
    """Those who are ready send together, which takes `up`. The broadcast takes `down`.

    `duration(device, round)` is the time of the computing that begins in a round.
    """
    now, heap, starting = 0, [], range(len(server.held))
    for number in range(rounds):
        for k in starting:
            heapq.heappush(heap, (now + duration(k, number), k))
        starting, end = [], now
        while len(starting) < wait_for and max(heap[0][0], now) + up <= now + deadline:
            done, k = heapq.heappop(heap)
            starting, end = [*starting, k], max(done, now) + up
        end = down + (end if len(starting) == wait_for else now + deadline)
        yield server.step(starting, end - now)
        now = end


def in_a_race(server, rounds, duration, packet, wait_for, deadline=math.inf):
    """Each sends as soon as it is ready. Those who can be by the deadline share the band.

    `packet(device, round, senders)` is the time that a whole packet would take.
    """
    devices = range(len(server.held))
    now, starting, ready, unsent = 0, devices, {}, {}
    for number in range(rounds):
        for k in starting:
            ready[k], unsent[k] = now + duration(k, number), 1
        senders = [k for k in devices if ready[k] <= now + deadline]
        needs = {k: packet(k, number, len(senders)) for k in senders}
        heap = [(max(ready[k], now) + unsent[k] * needs[k], k) for k in senders]
        heapq.heapify(heap)
        starting = []
        while len(starting) < wait_for and heap and heap[0][0] <= now + deadline:
            end, k = heapq.heappop(heap)
            starting.append(k)
        end = end if len(starting) == wait_for else now + deadline
        for _, k in heap:
            unsent[k] -= max(end - max(ready[k], now), 0) / needs[k]
        yield server.step(starting, end - now)
        now = end
