"""New inputs, prepared as a data set's training inputs were."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float32, Shaped

from fdjax.data.dataset import Dataset, as_features
from fdjax.data.inputs import Shape, shape_text, standard_inputs, with_channels
from fdjax.data.part import Part, as_array
from fdjax.errors import InputError

__all__ = ["Preparation"]

_SOURCE = "inputs"


@dataclass(frozen=True)
class Preparation:
    """What loading decided about the training inputs: one example's shape, and if they are pixels.

    `dataclasses.asdict` gives plain JSON, and `Preparation(**fields)` reads it back.

    >>> Preparation(shape=(1, 2, 1), pixels=True).apply([[0, 255]]).tolist()
    [[[[0.0], [1.0]]]]
    """

    shape: tuple[int, ...]
    pixels: bool

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", tuple(map(int, self.shape)))  # JSON gives a list

    @classmethod
    def of(cls, dataset: Dataset) -> "Preparation":
        """The preparation that this data set's inputs had."""
        return cls(dataset.train_inputs.shape[1:], dataset.train_inputs.dtype == np.uint8)

    def apply(self, inputs: Any) -> Float32[np.ndarray, "count *shape"]:
        """What the model is fed for these examples, which lie along the first axis.

        They come as a NumPy, JAX or pandas array, or a list. As in loading, rows are folded into
        images, images are flattened into rows in the order they are stored, and grey images gain a
        channel. Values are divided by 255 if the training inputs were, and never otherwise.
        """
        array = as_array(inputs, _SOURCE)
        if array.ndim == 0 or not self._fits(array.shape[1:]):
            raise InputError(f"{_SOURCE}: {self._misfit(array.shape)}")
        if not len(array):
            return np.zeros((0, *self.shape), np.float32)
        part = Part(array.reshape(len(array), -1), np.zeros(len(array)), _SOURCE)
        # Its own guess about pixels only chooses a type, which holds the same values either way.
        (rows,) = standard_inputs([part], (math.prod(self.shape),))
        if self.pixels:
            _check_pixels(rows, part)
        rows = rows.astype(np.uint8 if self.pixels else np.float32, copy=False)
        return as_features(rows).reshape(-1, *self.shape)

    def _fits(self, example: Shape) -> bool:
        given, wanted = with_channels(example), with_channels(self.shape)
        either_is_flat = 1 in (len(given), len(wanted))
        return given == wanted or (either_is_flat and math.prod(given) == math.prod(wanted))

    def _misfit(self, shape: Shape) -> str:
        """What is wrong with an array of this shape, and the remedy."""
        wanted = f"the model was trained on examples of {shape_text(self.shape)}"
        if self._fits(shape):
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
