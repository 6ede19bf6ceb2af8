"""Data sets: where they come from, and how devices share them out."""

from fdjax.data.dataset import Dataset, as_features
from fdjax.data.sources import load

__all__ = ["Dataset", "as_features", "load"]
