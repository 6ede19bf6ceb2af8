"""Flax modules."""

from fdjax.models.convolution import ConvPool

__all__ = ["ConvPool"]
