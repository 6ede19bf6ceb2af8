"""Data sets that come through tensorflow-datasets (TFDS)."""

from fdjax.data.dataset import Dataset

__all__ = ["load_tfds"]


def load_tfds(name: str, holdout_fraction: float) -> Dataset:
    """The data set "mnist", "fashion_mnist" or "tfds:NAME", downloaded if it is not cached.

    `holdout_fraction` applies to a set that has no labelled test or validation split.
    """
    from fdjax.data import tfds_catalog, tfds_mnist  # TFDS is slow to import

    if name.lower() in tfds_mnist.SETS:
        return tfds_mnist.load(name.lower())
    return tfds_catalog.load(name.partition(":")[2], holdout_fraction)
