"""From numbers, words or one-hot rows to classes numbered 0 to L − 1."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Int32, Shaped

from fdjax.core import InputError
from fdjax.data.part import Part

PLACEHOLDER = re.compile(r"null|none|nil|missing|[-–—.]+", re.IGNORECASE)
"""A gap among numbers. Among words it may name a class."""

BLANK = re.compile(r"|\?|nan?|nat|<na>|#?n/a|#[a-z/0]+[!?]", re.IGNORECASE)
"""A gap among numbers and among words."""

MEASUREMENTS = "If the labels are measurements to predict, set task=regression."

_NUMBER = re.compile(r"[-+−]?(\d+([.,]\d*)?|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
_MISSING = re.compile(r"|\?|nan?|nat|<na>|#?n/a|-?inf|#[a-z/0]+[!?]", re.IGNORECASE)
_INVISIBLE = dict.fromkeys(map(ord, "\u00ad\u200b\u200e\u200f\u2060\ufeff"))
_LONGEST_SYMBOL = 2
_FEWEST_TO_TELL_IDENTIFIERS = 20


def tidy(text: str) -> str:
    """Text without the differences that do not show: spacing and Unicode's forms."""
    return " ".join(unicodedata.normalize("NFKC", text.translate(_INVISIBLE)).split())


def is_number(text: str) -> bool:
    """Whether text is a number, with either decimal mark."""
    return _NUMBER.fullmatch(text.strip()) is not None


def one_hot_rows(labels: Shaped[np.ndarray, "examples classes"]) -> Shaped[np.ndarray, " examples"]:
    """Which rows are all zeros but for a single one."""
    if labels.dtype.kind in "SU":
        return np.zeros(len(labels), bool)
    return ((labels == 1).sum(1) == 1) & ((labels == 0).sum(1) == labels.shape[1] - 1)


def number_labels(
    parts: Sequence[Part], published: Mapping[int, str] | None = None
) -> tuple[list[Int32[np.ndarray, " examples"]], tuple[str, ...]]:
    """Each part's labels as indices, and the names of the classes.

    Numbers come first, by value, whether or not they were stored as text. Words follow in
    alphabetical order, whatever their letter case. `published` gives names to numbers.
    """
    texts = [_texts(part) for part in parts]
    keys: dict[str, int | str] = {}
    names: dict[int | str, str] = {}
    for part, labels in zip(parts, texts, strict=True):
        for index, label in enumerate(labels):
            if label not in keys:
                keys[label] = _enter(tidy(label), names, part.place(index))
    _refuse_placeholders(parts, texts, keys)
    classes = sorted(names, key=lambda key: (isinstance(key, str), key))
    numbers = {key: number for number, key in enumerate(classes)}
    numbered = [np.array([numbers[keys[label]] for label in each], np.int32) for each in texts]
    _check_classes(parts, numbered, len(classes))
    names.update((number, str(name)) for number, name in (published or {}).items())
    return numbered, tuple(names[key] for key in classes)


def _texts(part: Part) -> list[str]:
    labels = part.labels
    if labels.size == len(labels):
        labels = labels.ravel()
    elif labels.ndim != 2:
        raise InputError(
            f"{part.source}: the labels have shape {labels.shape}. "
            "Give a number, a word or a one-hot row for each example."
        )
    elif (valid := one_hot_rows(labels)).all():
        labels = labels.argmax(1)
    else:
        raise InputError(
            f"{part.place(int(valid.argmin()))}: its {labels.shape[1]} labels are not one-hot. "
            "Give a number, a word or a row of zeros with a single 1 for each example. "
            + MEASUREMENTS
        )
    return [_text(label) for label in labels.tolist()]


def _text(label: object) -> str:
    if isinstance(label, bytes):
        return label.decode(errors="backslashreplace")
    return "" if label is None else str(label)


def _enter(label: str, names: dict[int | str, str], place: str) -> int | str:
    """The key of a label's class, which is added to `names` if it is new."""
    if _MISSING.fullmatch(label):
        raise _missing(label, place)
    if is_number(label):
        value = float(label.replace(",", ".").replace("−", "-"))
        if not value.is_integer() or abs(value) >= 2**53:
            raise InputError(
                f"{place}: the label {label[:40]} is not a whole number of up to 15 digits. "
                "Give classes and not measurements. In a CSV file, label_column chooses them. "
                "To predict measurements, set task=regression."
            )
        names[int(value)] = str(int(value))
        return int(value)
    key = label.casefold().rstrip(".") or label
    known = names.setdefault(key, label)
    if known != label and len(key) <= _LONGEST_SYMBOL:  # a and A may well be two classes
        raise InputError(
            f"{place}: the label {label!r} is ambiguous beside {known!r}. Spell them alike if "
            "they are one class, and give them numbers or different words if they are two."
        )
    names[key] = min(known, label)
    return key


def _refuse_placeholders(
    parts: Sequence[Part], texts: Sequence[list[str]], keys: dict[str, int | str]
) -> None:
    """Among words, NULL or a dash may name a class. Among numbers it marks a gap."""
    words = {label: key for label, key in keys.items() if isinstance(key, str)}
    if not words or len(words) == len(keys) or not all(map(PLACEHOLDER.fullmatch, words.values())):
        return
    for part, labels in zip(parts, texts, strict=True):
        for index, label in enumerate(labels):
            if label in words:
                raise _missing(tidy(label), part.place(index))


def _missing(label: str, place: str) -> InputError:
    return InputError(
        f"{place}: the label is missing ({label!r}). Fill it in or remove the example. "
        "If that is the name of a class, rename the class."
    )


def _check_classes(
    parts: Sequence[Part], numbered: Sequence[Int32[np.ndarray, " examples"]], num_classes: int
) -> None:
    if num_classes < 2:
        raise InputError(
            f"{parts[0].source}: every example has the same label. "
            "Give a data set with two classes or more."
        )
    if num_classes == sum(map(len, numbered)) >= _FEWEST_TO_TELL_IDENTIFIERS:
        raise InputError(
            f"{parts[0].source}: no two examples have the same label. Give classes and not "
            f"identifiers. In a CSV file, label_column chooses them. {MEASUREMENTS}"
        )
    if not np.isin(numbered[-1], numbered[0]).any():
        raise InputError(
            f"{parts[-1].source}: none of its labels occurs in {parts[0].source}. "
            f"Name the classes alike in both. {MEASUREMENTS}"
        )
