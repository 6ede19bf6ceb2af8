"""Data sets: where they come from, and how devices share them out."""

from fdjax.data.dataset import Dataset, from_arrays
from fdjax.data.scaling import as_features as as_features
from fdjax.data.sources import load
from fdjax.data.synthetic import least_squares

__all__ = ["Dataset", "from_arrays", "least_squares", "load"]
