r"""A low-rank compressor: one step of power iteration a round, which goes on from the last.

fdjax sweep --compressor=examples/low_rank.py:LowRank --rank=1,4 --protocol=FL --link=D-I \
    --channel_uses=needed --fading=none --model=linear --out=results/low_rank
"""

import math

import jax.numpy as jnp
import numpy as np

import fdjax


def sides(shape):
    """Of a matrix that is nearly square, and has room for the payload."""
    columns = math.isqrt(math.prod(shape))
    return math.ceil(math.prod(shape) / columns), columns


class LowRank(fdjax.coding.Compressor):
    """Message q is q columns each of P and Q, as 32-bit floats, and stands for P Qᵀ."""

    rank: int = fdjax.setting(2, "The largest rank", low=1, static=True)

    def costs(self, shape, bits):
        return 32 * sum(sides(shape)) * np.arange(min(self.rank, *sides(shape)) + 1)

    def first_memory(self, shape):
        columns = sides(shape)[1]
        return np.random.default_rng(0).normal(size=(columns, min(self.rank, columns)))

    def compress(self, values, q, bits, key, memory):
        rows, columns = sides(values.shape)
        matrix = jnp.pad(values.ravel(), (0, rows * columns - values.size)).reshape(rows, columns)
        left = jnp.linalg.qr(matrix @ memory)[0]
        right = matrix.T @ left
        message = (left * (jnp.arange(left.shape[1]) < q)[None]) @ right.T
        memory = jnp.where(right.any(0)[None], right, memory)  # zeros would end the iteration
        return message.ravel()[: values.size].reshape(values.shape), memory
