"""Section III of Ahn, Simeone and Kang (arXiv 2002.01337) in plain float64 loops.

A payload is a weight update (a vector) or a table of logits (a matrix). Nothing here uses fdjax.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, stats


@dataclass
class Channel:
    """One direction in one round: its settings and its random draws."""

    mode: str  # "I", "D" or "A"
    uses: int
    snr_db: float
    gains: np.ndarray  # (K,)
    noise: np.ndarray | None = None  # (symbols,) up, (K, symbols) down
    matrix: np.ndarray | None = None  # (2T, size)
    threshold: float | None = None  # AMP's, in noise deviations
    iterations: int = 25
    resolution: int = 16

    @property
    def power(self):
        return 10 ** (self.snr_db / 10)


@dataclass
class Message:
    """What one sender really sent, what it held back, and what that cost."""

    sent: np.ndarray
    error: np.ndarray
    bits: float = math.nan
    kept: float = math.nan
    power: float = math.nan


def largest(values, count):
    """Indices of the largest values. A tie goes to the lower index."""
    return np.argsort(-values, kind="stable")[:count]


def thresh(vector, count):
    result = np.zeros_like(vector)
    chosen = largest(np.abs(vector), count)
    result[chosen] = vector[chosen]
    return result


def sparse(vector, count):
    positive = [i for i in largest(vector, count) if vector[i] > 0]
    negative = [i for i in largest(-vector, count) if vector[i] < 0]
    above = vector[positive].mean() if positive else 0.0
    below = vector[negative].mean() if negative else 0.0
    result = np.zeros_like(vector)
    if above >= -below:
        result[positive] = above
    else:
        result[negative] = below
    return result


def quantize(values, resolution):
    """Move each non-zero entry to the nearest of 2^b levels over ± the largest magnitude."""
    limit = np.abs(values).max()
    top = 2**resolution - 1
    levels = limit * np.arange(-top, top + 1, 2) / top
    result = np.zeros_like(values)
    for value in np.unique(values[values != 0]):
        result[values == value] = levels[np.abs(levels - value).argmin()]
    return result


@functools.cache
def costs(shape, resolution):
    """Bits for q = 0, 1, ... entries, from exact binomial coefficients."""
    size = shape[0]
    if len(shape) == 2:
        return [size * (resolution * q + math.log2(math.comb(size, q))) for q in range(size + 1)]
    table, ways = [0.0], 1
    for q in range(1, size // 2 + 1):
        ways = ways * (size - q + 1) // q  # math.comb(size, q), without starting afresh each time
        table.append(resolution + math.log2(ways))
    return table


def compress_digital(payload, error, budget, resolution):
    table = costs(payload.shape, resolution)
    count = max(q for q, cost in enumerate(table) if cost <= budget)
    if payload.ndim == 2:
        sent = quantize(np.array([thresh(row, count) for row in payload]), resolution)
    else:
        sent = quantize(sparse(payload + error, count), resolution)
        error = error + payload - sent
    return Message(sent, error, bits=table[count], kept=count)


@functools.cache
def minimax_threshold(delta):
    """The soft threshold, in noise deviations, that recovers the most non-zeros."""

    def recoverable(z):
        tail = (1 + z**2) * stats.norm.cdf(-z) - z * stats.norm.pdf(z)
        return (1 - 2 * tail / delta) / (1 + z**2 - 2 * tail)

    best = optimize.minimize_scalar(
        lambda z: -recoverable(z), bounds=(0, 6), method="bounded", options={"xatol": 1e-9}
    )
    return best.x


def amp(measured, matrix, threshold, iterations=25):
    rows, columns = matrix.shape
    estimate, residual = np.zeros(columns), measured
    iterates = [estimate]
    for _ in range(iterations):
        level = threshold * np.linalg.norm(residual) / math.sqrt(rows)
        noisy = estimate + matrix.T @ residual
        estimate = np.sign(noisy) * np.maximum(np.abs(noisy) - level, 0)
        residual = measured - matrix @ estimate + residual * np.count_nonzero(estimate) / rows
        iterates.append(estimate)
    misfits = [np.linalg.norm(measured - matrix @ each) for each in iterates]
    blown_up = misfits[-1] > 2 * misfits[0]
    return iterates[np.argmin(misfits)] if blown_up else estimate


def modulate(payload, error, channel):
    """The message, its complex symbols x and its full-power factor γ."""
    if 2 * channel.uses >= payload.size:
        is_update = payload.ndim == 1
        message = Message(payload + error, 0 * error) if is_update else Message(payload, error)
        reals = np.tile(message.sent.ravel(), 2 * channel.uses // payload.size)
    else:
        count = 4 * channel.uses // 5
        if payload.ndim == 2:
            sent = thresh(payload.ravel(), count).reshape(payload.shape)
        else:
            sent = thresh(payload + error, count)
            error = error + payload - sent
        message = Message(sent, error, kept=count)
        reals = channel.matrix @ sent.ravel()
    if len(reals) % 2:
        reals = np.append(reals, 0.0)
    symbols = reals[0::2] + 1j * reals[1::2]
    norm = np.linalg.norm(symbols)
    gamma = math.sqrt(channel.power * channel.uses) / norm if norm else 0.0
    message.power = np.linalg.norm(gamma * symbols) ** 2 / channel.uses
    return message, symbols, gamma


def demodulate(symbols, shape, channel):
    reals = np.column_stack([symbols.real, symbols.imag]).ravel()
    size = math.prod(shape)
    if 2 * channel.uses < size:
        return amp(reals, channel.matrix, channel.threshold, channel.iterations).reshape(shape)
    copies = 2 * channel.uses // size
    return reals[: copies * size].reshape(copies, *shape).mean(axis=0)


def uplink(payloads, errors, channel):
    """The server's estimate of the mean payload, and each device's message."""
    devices = len(payloads)
    if channel.mode == "I":
        return sum(payloads) / devices, list(map(Message, payloads, errors))
    messages = []
    if channel.mode == "D":
        for payload, error, gain in zip(payloads, errors, channel.gains, strict=True):
            rate = math.log2(1 + abs(gain) ** 2 * devices * channel.power)
            budget = channel.uses / devices * rate
            messages.append(compress_digital(payload, error, budget, channel.resolution))
        return sum(message.sent for message in messages) / devices, messages
    received, amplitudes = 0, []
    for payload, error, gain in zip(payloads, errors, channel.gains, strict=True):
        message, symbols, gamma = modulate(payload, error, channel)
        received = received + gain * gamma * np.exp(-1j * np.angle(gain)) * symbols
        amplitudes.append(gamma * abs(gain))
        if gain == 0:  # nothing arrives, so an update is still owed
            message.error = message.error + (message.sent if payload.ndim == 1 else 0)
            message.sent = 0 * message.sent
        messages.append(message)
    received = received + channel.noise[: len(received)]
    nu = sum(amplitudes) / (0.5 + sum(amplitude**2 for amplitude in amplitudes))
    return demodulate(nu * received, payloads[0].shape, channel) / devices, messages


def downlink(payload, error, channel):
    """Each device's estimate of the payload, and the server's message."""
    devices = len(channel.gains)
    if channel.mode == "I":
        return [payload] * devices, Message(payload, error)
    if channel.mode == "D":
        rate = min(math.log2(1 + abs(gain) ** 2 * channel.power) for gain in channel.gains)
        message = compress_digital(payload, error, channel.uses * rate, channel.resolution)
        return [message.sent] * devices, message
    message, symbols, gamma = modulate(payload, error, channel)
    estimates = []
    for gain, noise in zip(channel.gains, channel.noise, strict=True):
        received = gain * gamma * symbols + noise[: len(symbols)]
        nu = gamma * abs(gain) / (0.5 + (gamma * abs(gain)) ** 2)
        aligned = np.exp(-1j * np.angle(gain)) * received
        estimates.append(demodulate(nu * aligned, payload.shape, channel))
    return estimates, message
