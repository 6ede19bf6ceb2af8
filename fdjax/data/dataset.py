"""A data set in memory, whatever it was read from."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float32, Float64, Int, Int32, Shaped
from numpy.typing import ArrayLike

from fdjax.core import InputError
from fdjax.data import scaling
from fdjax.data.holdout import check_fraction, content_order, holdout
from fdjax.data.inputs import Inputs, are_pixels, parse_shape, refuse_mixed_scales, shaped_inputs
from fdjax.data.part import Categorical, Part, as_array, check_counts, known_owners, number_owners
from fdjax.data.scaling import Scaling, as_features, blocks, check_input_scale, standardising
from fdjax.data.targets import REGRESSION, Labels, check_task, labelling

_HARMLESS_ROUNDING = 1e-5  # of a feature's range


@dataclass(frozen=True, eq=False)
class Origin:
    """What loading knew and the stored arrays do not show, for notices and for `rescaled`."""

    shape_given: bool = False
    folded: bool = False  # rows became square images on a guess
    is_complex: bool = False
    held_out: bool = False
    inexact: str = ""  # the refusal that input_scale=none meets
    precise: tuple[Inputs, ...] = ()  # both inputs as float64, if float32 blurs a feature
    encoded: tuple[Categorical, ...] = ()
    pooled: bool = False  # owners have test examples of their own, which became one set
    target_rounding: tuple[float, ...] = ()  # the most that float32 moved each, by its range


class Optimum(NamedTuple):
    """The minimiser of the mean of ½(x · weights + bias − y)² over the training examples."""

    weights: Float64[np.ndarray, " features"]
    bias: float
    loss: float


@dataclass(frozen=True, eq=False)
class Dataset:
    """Training and test examples, with labels that index `class_names`.

    For regression there are no classes, and the labels are float32 targets of shape (N, outputs),
    with a column for each of `target_names`.

    Images have shape (N, H, W, C). Inputs keep their own values, whatever `input_scale` is. So
    pixels stay uint8, a quarter of the memory of floats, until `features` converts the few that a
    run uses.

    Where the data says who holds what, `train_owners` indexes `owner_names`, the ids in sorted
    order. Every owner has a training example. `test_owners` indexes them too, with −1 where the
    owner has none. Only `least_squares` gives a set that knows its `optimum`.
    """

    train_inputs: Shaped[np.ndarray, "train *example"]
    train_labels: Labels
    test_inputs: Shaped[np.ndarray, "test *example"]
    test_labels: Labels
    class_names: tuple[str, ...]
    train_owners: Int32[np.ndarray, " train"] | None = None
    owner_names: tuple[str, ...] = ()
    input_scale: str = "auto"
    origin: Origin = field(default=Origin(), repr=False)
    test_owners: Int32[np.ndarray, " test"] | None = field(default=None, kw_only=True)
    target_names: tuple[str, ...] = field(default=(), kw_only=True)
    optimum: Optimum | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.test_owners is not None and len(self.test_owners) != len(self.test_labels):
            object.__setattr__(self, "test_owners", None)  # dataclasses.replace gave other examples

    @property
    def has_classes(self) -> bool:
        """Whether the labels are classes, and not real targets."""
        return bool(self.class_names)

    @property
    def num_outputs(self) -> int:
        """How many numbers a model gives for an example: one for each class, or each target."""
        return self.num_classes if self.has_classes else self.train_labels.shape[1]

    @property
    def num_classes(self) -> int:
        """The paper's L."""
        return len(self.class_names)

    def features(self, inputs: Shaped[np.ndarray, "*shape"]) -> Float32[np.ndarray, "*shape"]:
        """What a model is fed for some of `train_inputs` or `test_inputs`."""
        return as_features(inputs) if self.input_scale == "auto" else self.scaling.apply(inputs)

    @cached_property
    def scaling(self) -> Scaling:
        """What `input_scale` comes to for these training examples."""
        if self.input_scale == "standard":
            return standardising(self.train_inputs, self.train_order)
        guessed = self.input_scale == "auto" and self.train_inputs.dtype == np.uint8
        return Scaling(divisor=(255.0 if guessed or self.input_scale == "pixels" else 1.0,))

    @cached_property
    def is_whole(self) -> bool:
        """Whether all training and test features are whole numbers, as an embedding needs."""
        both = (self.train_inputs, self.test_inputs)
        features = (self.features(inputs[block]) for inputs in both for block in blocks(inputs))
        return all(np.array_equal(each, np.rint(each)) for each in features)

    @cached_property
    def train_order(self) -> Int[np.ndarray, " train"]:
        """The training examples sorted by content, and equal ones by owner.

        Random splits are drawn from this order, so they are the same however the data was stored.
        A folder of images a class, for one, cannot keep the order of its source.
        """
        return content_order(self.train_inputs, self.train_labels, self.train_owners)

    @cached_property
    def test_order(self) -> Int[np.ndarray, " test"]:
        """The test examples sorted by content, and those equal to the last digit by owner."""
        if self.test_owners is None:
            return content_order(self.test_inputs, self.test_labels)
        by_owner = self.test_owners.argsort(kind="stable")
        return by_owner[content_order(self.test_inputs[by_owner], self.test_labels[by_owner])]

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of what a model sees: the shapes, the features, the labels and any owners.

        File format, order, memory layout, the names of classes, targets and owners, and who holds
        the test examples do not change it.
        """
        shapes = (self.train_inputs.shape, self.test_inputs.shape, self.num_classes)
        digest = hashlib.sha256(repr(shapes).encode())
        label_type = "<i4" if self.has_classes else "<f4"
        for inputs, labels, order in (
            (self.train_inputs, self.train_labels, self.train_order),
            (self.test_inputs, self.test_labels, self.test_order),
        ):
            for block in blocks(inputs):
                features = self.features(inputs[order[block]])
                digest.update(features.astype("<f4", copy=False).tobytes())
            digest.update(labels[order].astype(label_type).tobytes())
        if self.train_owners is not None:
            digest.update(self.train_owners[self.train_order].astype("<i4").tobytes())
        return digest.hexdigest()


def from_arrays(
    train_inputs: ArrayLike,
    train_labels: ArrayLike,
    test_inputs: ArrayLike | None = None,
    test_labels: ArrayLike | None = None,
    *,
    devices: ArrayLike | None = None,
    holdout_fraction: float = 0.2,
    input_shape: str | None = None,
    input_scale: str = "auto",
    source: str = "arrays",
    task: str | None = None,
    test_devices: ArrayLike | None = None,
) -> Dataset:
    """A `Dataset` from NumPy, JAX or pandas arrays, or lists, which it copies.

    Inputs are rows of features, sequences, or images with their channels last. Complex values
    become two channels. Labels are whole numbers, words or one-hot rows. Without test examples,
    `holdout_fraction` of the others are held out. `source` names the arrays in messages.

    With `task="regression"`, the labels are real targets: a number or a row for each example. They
    are never rescaled, and a complex one becomes two.

    `input_scale` is "auto" (divide by 255 what looks like pixels), "pixels" (divide by 255),
    "standard" (each feature or channel to mean 0 and variance 1, by the training set) or "none".

    `devices` says who holds what, for `partition=natural`: a number or a word for each training
    example. Devices follow the ids in sorted order, numbers by value and then words. The hold-out
    leaves each of them at least one example. `test_devices` says the same of the test examples.

    >>> x, y = [[0.1], [0.2], [0.3]], ["no", "yes", "no"]
    >>> dataset = from_arrays(x, y, x, y, devices=[10, 9, 10])
    >>> dataset.owner_names, dataset.train_owners.tolist()
    (('9', '10'), [1, 0, 1])
    """
    if (test_inputs is None) != (test_labels is None):
        raise InputError(f"{source}: give both test_inputs and test_labels, or neither.")
    if test_devices is not None and (devices is None or test_inputs is None):
        raise InputError(
            f"{source}: test_devices says which of the devices holds each test example. Give "
            "devices, test_inputs and test_labels with it."
        )
    parts = [_part(train_inputs, train_labels, f"{source} (training)", devices)]
    if test_inputs is not None:
        parts.append(_part(test_inputs, test_labels, f"{source} (test)", test_devices))
        check_counts(parts[1])
        number_owners(parts[1])  # which refuses missing ids
    return from_parts(parts, input_shape, holdout_fraction, input_scale, task=task)


def from_parts(
    parts: Sequence[Part],
    input_shape: str | None = None,
    holdout_fraction: float = 0.2,
    input_scale: str = "auto",
    class_names: Mapping[int, str] | None = None,
    task: str | None = None,
) -> Dataset:
    """A read-only `Dataset` from the training examples and, if there are any, the test examples.

    `class_names` gives a publisher's names for the labels' numbers, whose order the classes keep.
    """
    check_fraction(holdout_fraction)
    check_input_scale(input_scale)
    check_task(task)
    for part in parts:
        check_counts(part)
    given, is_complex = shaped_inputs(parts, parse_shape(input_shape))
    encoded = parts[0].encoded
    pixels = not (is_complex or encoded) and are_pixels(given)
    if input_scale == "auto" and not (pixels or is_complex or encoded):
        refuse_mixed_scales(parts, given)
    inexact = next(filter(None, map(scaling.inexact_whole_number, given, parts)), "")
    labels, names, targets, rounding = labelling(parts, task, class_names or parts[0].class_names)
    owners, owner_names = number_owners(parts[0])
    test_owners = known_owners(parts[-1], owner_names)

    dtype = np.uint8 if pixels else np.float32
    if is_lone := len(parts) == 1:
        ordered = given[0].astype(np.float64 if _is_blurred(given[0]) else dtype, copy=False)
        held = holdout(ordered, labels[0], owners, holdout_fraction)
        if not held.any():
            raise InputError(
                f"{parts[0].source}: no two examples have the same device id, so holding one out "
                "would leave its device empty. Give test examples, or ids that examples share."
            )
        if owners is not None:
            owners, test_owners = owners[~held], owners[held]
        given, labels = [given[0][~held], given[0][held]], [labels[0][~held], labels[0][held]]
    inputs = [each.astype(dtype, order="C", copy=not is_lone) for each in given]
    precise = tuple(each.astype(np.float64) for each in given) if _is_blurred(given[0]) else ()
    side = math.isqrt(inputs[0].shape[1])
    if folded := pixels and input_shape is None and inputs[0].shape[1:] == (side**2,):
        inputs = [each.reshape(-1, side, side, 1) for each in inputs]
    _freeze(*inputs, *labels, *precise, owners, test_owners)
    held_out = is_lone or parts[-1].held_out
    is_shared = test_owners is not None and bool(test_owners.max() >= 0)
    pooled = is_shared and len(owner_names) > 1 and not held_out
    facts = (folded, is_complex, held_out, inexact, precise, encoded, pooled, rounding)
    origin = Origin(input_shape is not None, *facts)
    train, test = zip(inputs, labels, strict=True)
    dataset = Dataset(*train, *test, names, owners, owner_names, origin=origin)
    return rescaled(replace(dataset, test_owners=test_owners, target_names=targets), input_scale)


def rescaled(dataset: Dataset, input_scale: str) -> Dataset:
    """The data set that loading with this `input_scale` gives. "auto" leaves it as it was loaded.

    >>> dataset = rescaled(from_arrays([10, 30], [0, 1], [40], [1]), "standard")
    >>> dataset.test_inputs.tolist(), dataset.features(dataset.test_inputs).tolist()
    ([[40.0]], [[2.0]])
    """
    check_input_scale(input_scale)
    if input_scale in ("auto", dataset.input_scale):
        return dataset
    origin, inputs = dataset.origin, [dataset.train_inputs, dataset.test_inputs]
    if input_scale == "none" and origin.inexact:
        raise InputError(origin.inexact)
    if origin.precise:
        inputs = [each.astype(np.float32, copy=False) for each in inputs]
        rounded = (each.astype(np.float32) for each in origin.precise)
        # Inputs that were put in by dataclasses.replace are not those that loading saw.
        if input_scale == "standard" and all(map(np.array_equal, inputs, rounded)):
            inputs = list(origin.precise)
        _freeze(*inputs)
    if origin.folded:
        inputs = [each.reshape(len(each), -1) for each in inputs]
    return replace(
        dataset,
        train_inputs=inputs[0],
        test_inputs=inputs[1],
        input_scale=input_scale,
        origin=replace(origin, folded=False),
        optimum=dataset.optimum if input_scale == "none" else None,
    )


def refuse_other_task(dataset: Dataset, task: str | None) -> None:
    """Refuse a `task` that a loaded data set is not for."""
    check_task(task)
    if task is not None and (task == REGRESSION) == dataset.has_classes:
        held = "classes" if dataset.has_classes else "real targets"
        raise InputError(
            f"task is {task}, but the dataset holds {held}. Leave task out, or load your data "
            f"with task={task!r} in fdjax.data.from_arrays or fdjax.data.load."
        )


def _part(inputs: object, labels: object, source: str, ids: object = None) -> Part:
    # As objects, long whole numbers are not rounded to floats, which would merge devices.
    owners = None if ids is None else as_array(ids, f"{source}, device ids", object)
    columns = getattr(labels, "columns", [getattr(labels, "name", None)])  # as pandas has them
    names = tuple(name for name in columns if isinstance(name, str))
    arrays = as_array(inputs, source), as_array(labels, source)
    return Part(*arrays, source, owners=owners, target_names=names)


def _is_blurred(inputs: Inputs) -> bool:
    return bool(scaling.rounding_loss(inputs).max() > _HARMLESS_ROUNDING)


def _freeze(*arrays: np.ndarray | None) -> None:
    for array in arrays:
        if array is not None:
            array.flags.writeable = False  # a write would leave the cached checksum stale
