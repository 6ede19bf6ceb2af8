"""An order of examples that does not depend on how they were stored, and the hold-out from it."""

from numbers import Real

import numpy as np
from jaxtyping import Bool, Int, Shaped

from fdjax.core import InputError
from fdjax.core.settings.arrays import scalar
from fdjax.data.inputs import Inputs

_HOLDOUT_SEED = 2002_01337

Numbers = Int[np.ndarray, " examples"]
Labels = Shaped[np.ndarray, "examples *outputs"]
Mask = Bool[np.ndarray, " examples"]


def check_fraction(fraction: float) -> None:
    """Refuse a `holdout_fraction` that is not a share."""
    if not isinstance(scalar(fraction), Real) or not 0 < fraction < 1:
        raise InputError(
            f"holdout_fraction is {fraction!r}. Give a number between 0 and 1, such as 0.2."
        )


def content_order(inputs: Inputs, labels: Labels, owners: Numbers | None = None) -> Numbers:
    """Indices that sort examples by label or targets, then by their bytes as float32, then owner.

    Pixels sort alike as uint8 and as big-endian floats. The further digits of float64 break ties.
    """
    flat = inputs.reshape(len(inputs), -1)
    keys = [flat if flat.dtype == np.uint8 else (flat + 0.0).astype(">f4")]
    if owners is not None:
        keys.append(owners.astype(">u4")[:, np.newaxis])
    if flat.dtype == np.float64:
        keys.append((flat + 0.0).astype(">f8"))
    keys = [np.ascontiguousarray(key).view(np.uint8) for key in keys]
    joined = np.hstack(keys) if len(keys) > 1 else keys[0]
    by_bytes = joined.view(f"V{joined.shape[1]}").ravel().argsort(kind="stable")
    return by_bytes[np.lexsort(labels[by_bytes].reshape(len(labels), -1).T[::-1])]


def holdout(inputs: Inputs, labels: Labels, owners: Numbers | None, fraction: float) -> Mask:
    """Which examples are for testing: the same share of each class, to within one example.

    Examples with real targets are all of one class, so they are drawn uniformly.
    """
    count = len(labels)
    size = min(max(round(fraction * count), 1), count - 1)
    order = content_order(inputs, labels, owners)
    labels = labels if labels.ndim == 1 else np.zeros(count, int)
    shuffled = np.random.default_rng(_HOLDOUT_SEED).permutation(order)
    by_class = shuffled[labels[shuffled].argsort(kind="stable")]
    held = np.zeros(count, bool)
    held[by_class[(2 * np.arange(size) + 1) * count // (2 * size)]] = True
    if owners is not None:
        held[shuffled] = _sparing_owners(held[shuffled], labels[shuffled], owners[shuffled])
    return held


def _sparing_owners(held: Mask, labels: Numbers, owners: Numbers) -> Mask:
    """The hold-out, changed so that every owner keeps an example.

    An owner that would lose all keeps its first. Another owner's example is held out in its place,
    of the same class if one can be spared, and else of any.
    """
    training_first = held.argsort(kind="stable")
    kept = np.zeros(len(held), bool)
    kept[training_first[np.unique(owners[training_first], return_index=True)[1]]] = True
    changed = held & ~kept
    for label, owed in enumerate(np.bincount(labels[held & kept])):
        changed[np.flatnonzero(~changed & ~kept & (labels == label))[:owed]] = True
    changed[np.flatnonzero(~changed & ~kept)[: held.sum() - changed.sum()]] = True
    return changed
