"""New inputs, prepared as a data set's training inputs were."""

import math
from dataclasses import dataclass

import numpy as np
from jaxtyping import Float32, Shaped
from numpy.typing import ArrayLike

from fdjax.core import InputError
from fdjax.data.categories import category, one_hot
from fdjax.data.dataset import Dataset
from fdjax.data.inputs import Shape, as_numbers, fits, shape_text, two_channels
from fdjax.data.part import Categorical, Part, as_array
from fdjax.data.scaling import Scaling, as_features, inexact_whole_number

_SOURCE = "inputs"


@dataclass(frozen=True)
class Preparation:
    """What loading decided about the training inputs: one example's shape, and their scaling.

    `dataclasses.asdict` gives plain JSON, and `Preparation(**fields)` reads it back.

    >>> Preparation(shape=(1, 2, 1), pixels=True).apply([[0, 255]]).tolist()
    [[[[0.0], [1.0]]]]
    """

    shape: tuple[int, ...]
    pixels: bool  # whole numbers from 0 to 255, divided by 255. Other inputs follow the next three.
    offset: tuple[float, ...] = (0.0,)
    divisor: tuple[float, ...] = (1.0,)
    axis: int = -1
    is_complex: bool = False
    precise: bool = False  # scaled before they are rounded to float32
    exact: bool = False  # no whole number may be rounded
    encoded: tuple[Categorical, ...] = ()

    def __post_init__(self) -> None:
        for name, kind in (("shape", int), ("offset", float), ("divisor", float)):
            object.__setattr__(self, name, tuple(map(kind, getattr(self, name))))  # JSON has lists
        encoded = (Categorical(name, place, tuple(words)) for name, place, words in self.encoded)
        object.__setattr__(self, "encoded", tuple(encoded))

    @classmethod
    def of(cls, dataset: Dataset) -> "Preparation":
        """The preparation that this data set's inputs had."""
        inputs, scaling, scale = dataset.train_inputs, dataset.scaling, dataset.input_scale
        if inputs.dtype == np.uint8 and scale in ("auto", "pixels"):
            return cls(inputs.shape[1:], pixels=True)
        return cls(
            inputs.shape[1:],
            pixels=False,
            offset=scaling.offset,
            divisor=scaling.divisor,
            axis=scaling.axis,
            is_complex=dataset.origin.is_complex,
            precise=inputs.dtype == np.float64,
            exact=scale == "none",
            encoded=dataset.origin.encoded,
        )

    def apply(self, inputs: ArrayLike) -> Float32[np.ndarray, "count *shape"]:
        """What the model is fed for these examples, which lie along the first axis.

        They come as a NumPy, JAX or pandas array, or a list. As in loading, rows are folded into
        images, images are flattened into rows in the order they are stored, grey images gain a
        channel and complex values become two. They are scaled as the training inputs were, and
        never by their own values. Where a table had categorical columns, rows may have words there,
        or be encoded already.
        """
        array = self._encode(inputs) if self.encoded else as_array(inputs, _SOURCE)
        part = Part(array, np.zeros(array.shape[:1]), _SOURCE)
        numbers = as_numbers(part) if array.ndim and array.size else array
        is_complex = numbers.dtype.kind == "c"
        if is_complex and not self.is_complex:
            raise InputError(
                f"{_SOURCE}: are complex, but the model was trained on real numbers. Give their "
                "real and imaginary parts as the training examples had them."
            )
        if array.ndim == 0 or not self._fits(array.shape[1:], is_complex):
            raise InputError(f"{_SOURCE}: {self._misfit(array.shape, is_complex)}")
        if not len(array):
            return np.zeros((0, *self.shape), np.float32)
        examples = (two_channels(numbers) if is_complex else numbers).reshape(-1, *self.shape)
        if self.exact and (refusal := inexact_whole_number(examples, part)):
            raise InputError(refusal)
        examples = examples.astype(np.float64 if self.precise else np.float32)
        if self.pixels:
            _check_pixels(examples.reshape(len(examples), -1), part)
            return as_features(examples.astype(np.uint8))
        return Scaling(self.offset, self.divisor, self.axis).apply(examples)

    def _encode(self, inputs: ArrayLike) -> Shaped[np.ndarray, "..."]:
        rows, width = as_array(inputs, _SOURCE, object), math.prod(self.shape)
        columns = width - sum(len(each.categories) - 1 for each in self.encoded)
        has_words = any(isinstance(cell, str) for cell in rows.flat)
        if rows.shape[1:] == (columns,) and (has_words or columns != width):
            spelt = np.frompyfunc(category, 1, 1)
            words = {place: spelt(rows[:, place]) for _, place, _ in self.encoded}
            return one_hot(rows, words, self.encoded, _SOURCE)
        if has_words:
            raise InputError(
                f"{_SOURCE}: they have shape {rows.shape}, but the table had {columns} columns of "
                "features. Give rows of those, in order, without the labels and dropped columns."
            )
        return rows

    def _fits(self, example: Shape, is_complex: bool) -> bool:
        if not is_complex:
            return fits(example, self.shape)
        *places, channels = self.shape
        paired = (*places, channels // 2) if channels > 2 else tuple(places)
        as_pairs = two_channels(np.zeros((1, *example), np.complex64)).shape[1:]
        return (channels % 2 == 0 and fits(example, paired)) or fits(as_pairs, self.shape)

    def _misfit(self, shape: Shape, is_complex: bool) -> str:
        """What is wrong with an array of this shape, and the remedy."""
        wanted = f"the model was trained on examples of {shape_text(self.shape)}"
        if self.is_complex:
            wanted += f", made of {math.prod(self.shape) // 2} complex values"
        if self._fits(shape, is_complex):
            return (
                f"shape {shape} is one example with no batch axis, as {wanted}. "
                "Put the examples along the first axis: for one, give [x] or x[None]."
            )
        if len(shape) == 4 and (*shape[2:], shape[1]) == self.shape:
            return (
                f"an example is {shape_text(shape[1:])}, which has its channels first, but "
                f"{wanted}. Put them last with inputs.transpose(0, 2, 3, 1)."
            )
        return (
            f"they have shape {shape}, but {wanted}. Give examples of that shape, or rows of "
            f"{math.prod(self.shape)} values, along the first axis."
        )


def _check_pixels(rows: Shaped[np.ndarray, "count features"], part: Part) -> None:
    wrong = (rows < 0) | (rows > 255) | (rows % 1 != 0)
    if wrong.any():
        example, feature = np.unravel_index(wrong.argmax(), wrong.shape)
        raise InputError(
            f"{part.place(int(example))}: holds {rows[example, feature]:.8g}, but the model was "
            "trained on pixels, which are whole numbers from 0 to 255. Give them unscaled, as "
            "fdjax divides by 255 itself. If they are divided already, give np.rint(255 * x)."
        )
