"""Flax modules."""

from fdjax.models.convolution import ConvPool
from fdjax.models.old_flax import restore_names

__all__ = ["ConvPool"]

restore_names()
