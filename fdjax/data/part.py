"""Examples as a reader found them, before the rules that every form shares are applied."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import numpy as np
from jaxtyping import Int32, Shaped

from fdjax.core import InputError

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]\d{1,3})?")
_MISSING = re.compile(r"|\?|NA|#?N/A|n/a|<NA>|NaN|nan|NaT|-?inf")


class Categorical(NamedTuple):
    """A column's name in messages, its place among the features as read, and its categories."""

    name: str
    place: int
    categories: Sequence[str]


@dataclass(frozen=True)
class Part:
    """The training or the test examples, and where they came from.

    `owners` holds the id of each example's device, as a number or a word. `class_names` gives a
    publisher's names for the labels' numbers, and `target_names` names the columns of real targets.
    `held_out` marks test examples that a reader has itself set aside from the training examples.
    `encoded` are the columns of a table that became one-hot features.
    """

    inputs: Shaped[np.ndarray, "examples *example"]
    labels: Shaped[np.ndarray, "examples *label"]
    source: str
    rows: Sequence[int] | None = None
    owners: Shaped[np.ndarray, " examples"] | None = None
    class_names: Mapping[int, str] | None = None
    held_out: bool = False
    encoded: tuple[Categorical, ...] = ()
    target_names: tuple[str, ...] = ()

    def place(self, index: int) -> str:
        """Where a message should send the user to find one example."""
        if self.rows is None:
            return f"{self.source}, example {index + 1}"
        return f"{self.source}, row {self.rows[index]}"


def as_array(values: object, source: str, dtype: type | None = None) -> Shaped[np.ndarray, "..."]:
    """A NumPy array from a NumPy, JAX or pandas array, or a list."""
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        raise InputError(f"{source}: some values are masked. Fill them in or remove the examples.")
    try:
        return np.asarray(values, dtype)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{source}: cannot be read as arrays ({error}). Give every example the same shape."
        ) from error


def check_counts(part: Part) -> None:
    """Refuse a part with no examples, or without one label for each, and one of any ids."""
    for name, array in (("inputs", part.inputs), ("labels", part.labels)):
        if array.ndim == 0 or array.size == 0:
            raise InputError(
                f"{part.source}: the {name} hold no examples, as their shape is {array.shape}. "
                "Give a dense array or a list, with the examples along the first axis."
            )
    if len(part.inputs) != len(part.labels):
        raise InputError(
            f"{part.source}: has {len(part.inputs):,} examples, but {len(part.labels):,} labels. "
            "Give one label an example, with the examples along the first axis."
        )
    if part.owners is not None and part.owners.shape != (len(part.inputs),):
        raise InputError(
            f"{part.source}: has {len(part.inputs):,} examples, but the device ids have shape "
            f"{part.owners.shape}. Give a flat list with one id for each example."
        )


def number_owners(part: Part) -> tuple[Int32[np.ndarray, " examples"] | None, tuple[str, ...]]:
    """Each example's owner as an index, and the owners' ids, if the part has any.

    Numbers come first, by value, whether or not they were stored as text. Words follow in
    alphabetical order. Unlike labels, ids that are spelt differently stay apart, as "a" and "A" or
    "07" and "7" do.
    """
    if part.owners is None:
        return None, ()
    ids = [_checked_id(value, part, index) for index, value in enumerate(part.owners.tolist())]
    names = tuple(sorted(set(ids), key=_id_rank))
    return _indices(ids, names), names


def known_owners(part: Part, names: Sequence[str]) -> Int32[np.ndarray, " examples"] | None:
    """Each example's owner as an index into `names`, or −1 for an id that is not among them."""
    if part.owners is None or not names:
        return None
    return _indices(list(map(_id_text, part.owners.tolist())), names)


def _indices(ids: list[str], names: Sequence[str]) -> Int32[np.ndarray, " examples"]:
    numbers = {name: number for number, name in enumerate(names)}
    return np.array([numbers.get(name, -1) for name in ids], np.int32)


def _id_text(value: object) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, bytes):
        value = value.decode(errors="backslashreplace")
    elif isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value).strip()


def _checked_id(value: object, part: Part, index: int) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple | set | dict):
        raise InputError(
            f"{part.place(index)}: the device id is a {type(value).__name__}. "
            "Give one number or word for each example."
        )
    if _MISSING.fullmatch(text := _id_text(value)):
        raise InputError(
            f"{part.place(index)}: the device id is missing ({text!r}). Fill it in or remove the "
            "example. If that is the name of a device, rename the device."
        )
    return text


def _id_rank(name: str) -> tuple[bool, Decimal | str, str]:
    if _NUMBER.fullmatch(name):
        return False, Decimal(name), name
    return True, name.casefold(), name
