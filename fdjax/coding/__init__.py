"""Source and channel coding: sparsifying, quantising, bit costs, projection and decoding."""

from fdjax.coding.compressors import Compressor
from fdjax.coding.message_passing import amp
from fdjax.coding.projection import Projection
from fdjax.coding.sparsify import sparse_binary, top_magnitude

__all__ = ["Compressor", "Projection", "amp", "sparse_binary", "top_magnitude"]
