"""Frozen, validated settings, and grids of them."""

from fdjax.config.settings import Config

__all__ = ["Config"]
