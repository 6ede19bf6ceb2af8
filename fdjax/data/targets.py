"""What a model is to predict: classes, or for regression a row of real targets."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Float32, Int32

from fdjax.core import InputError
from fdjax.data.labels import number_labels
from fdjax.data.part import Part
from fdjax.data.scaling import rounding_loss

CLASSIFICATION, REGRESSION = TASKS = ("classification", "regression")

Labels = Int32[np.ndarray, " _count"] | Float32[np.ndarray, "_count outputs"]


class Labelling(NamedTuple):
    """Each part's labels, their names, and how far float32 moves each target, by its range."""

    labels: list[Labels]
    class_names: tuple[str, ...] = ()
    target_names: tuple[str, ...] = ()
    rounding: tuple[float, ...] = ()


def check_task(task: object) -> None:
    """Refuse anything but one of `TASKS`, or None for the data's own."""
    if task is not None and not (isinstance(task, str) and task in TASKS):
        raise InputError(f"task is {task!r}. Give 'classification' or 'regression'.")


def only_classes(source: object) -> InputError:
    """The refusal of regression on data that can hold nothing but classes."""
    return InputError(
        f"{source}: its labels are classes, so task=regression has no real targets to fit. Leave "
        "task out, or give least_squares, a table, a file of arrays or fdjax.data.from_arrays."
    )


def labelling(
    parts: Sequence[Part], task: str | None, published: Mapping[int, str] | None = None
) -> Labelling:
    """The parts' labels as `task` takes them. `published` gives names to classes' numbers."""
    if task != REGRESSION:
        return Labelling(*number_labels(parts, published))
    if published:
        raise only_classes(parts[0].source)
    targets, names = zip(*map(_targets, parts), strict=True)
    is_shuffled = names[0] != names[-1] and sorted(names[0]) == sorted(names[-1])
    if len(names[0]) != len(names[-1]) or is_shuffled:
        raise InputError(
            f"{parts[-1].source}: its targets are {', '.join(names[-1]):.200}, but those of "
            f"{parts[0].source} are {', '.join(names[0]):.200}. Give both the same, in one order."
        )
    rounded = [each.astype(np.float32, order="C") + np.float32(0) for each in targets]  # no −0
    return Labelling(rounded, (), names[0], tuple(rounding_loss(targets[0]).tolist()))


def bands(
    targets: Float[np.ndarray, "examples outputs"], name: str, count: int = 8
) -> tuple[Int32[np.ndarray, " examples"], tuple[str, ...]]:
    """Classes for a picture: equally full ranges of the first target, whose `name` is given.

    >>> labels, names = bands(np.array([[4.0], [1.0], [3.0], [1.5]]), "y", 2)
    >>> labels.tolist(), names
    ([1, 0, 1, 0], ('y: 1 to 1.5', 'y: 3 to 4'))
    """
    values = targets[:, 0]
    starts = np.unique(np.sort(values)[np.arange(count) * len(values) // count])
    labels = (np.searchsorted(starts, values, "right") - 1).astype(np.int32)
    ends = [values[labels == label].max() for label in range(len(starts))]
    return labels, tuple(f"{name}: {a:.4g} to {b:.4g}" for a, b in zip(starts, ends, strict=True))


def _targets(part: Part) -> tuple[Float[np.ndarray, "examples outputs"], tuple[str, ...]]:
    """A complex target becomes two outputs, as a complex input becomes two channels."""
    given = part.labels
    if sum(size > 1 for size in given.shape[1:]) > 1:
        raise InputError(
            f"{part.source}: the targets have shape {given.shape}. Give a number or a flat row "
            "of numbers for each example, as targets.reshape(len(targets), -1) does."
        )
    if given.dtype.kind in "mM":
        raise InputError(f"{part.source}: the targets are {given.dtype}. Give them as numbers.")
    rows = given.reshape(len(given), -1)
    values = np.empty(rows.shape, np.complex128)
    try:
        values[:] = rows
    except (TypeError, ValueError, OverflowError):
        values[:] = np.frompyfunc(_number, 1, 1)(rows)
    with np.errstate(over="ignore"):
        wrong = np.argwhere(~np.isfinite(values.astype(np.complex64)))
    if wrong.size:
        raise InputError(
            f"{part.place(int(wrong[0, 0]))}: the target {str(rows[*wrong[0]])[:40]!r} is not a "
            "finite float32 number, which task=regression needs. Correct or remove the example. "
            "If the labels are classes, leave task out."
        )
    count, names = rows.shape[1], part.target_names
    if len(names) != count:
        names = tuple(f"y{n + 1}" for n in range(count)) if count > 1 else ("y",)
    if given.dtype.kind != "c" and not values.imag.any():
        return values.real, names
    halves = ("real", "imaginary")
    return values.view(np.float64), tuple(f"{name} ({x})" for name in names for x in halves)


def _number(cell: object) -> complex:
    try:
        return complex(cell)  # type: ignore[call-overload]
    except (TypeError, ValueError, OverflowError):
        return complex("nan")
