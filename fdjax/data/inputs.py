"""The one rule for an example's shape and for what counts as pixels.

It looks at values and never at their type, so the form that held them does not matter.
"""

import math
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Shaped

from fdjax.data.part import Part
from fdjax.errors import InputError

__all__ = ["parse_shape", "shape_text", "standard_inputs", "with_channels"]

_SHORTEST_ROW_OF_PIXELS = 64
_LARGEST_FEATURE = float(np.finfo(np.float32).max)

Inputs = Shaped[np.ndarray, "examples *example"]
Shape = tuple[int, ...]


def parse_shape(input_shape: str | None) -> Shape | None:
    """The `input_shape` setting as (features,) or (height, width, channels)."""
    if input_shape is None:
        return None
    if not re.fullmatch(r"[1-9]\d{0,8}(x[1-9]\d{0,8}){0,2}", str(input_shape).lower()):
        raise InputError(
            f"input_shape is {input_shape!r}. Give text such as 28x28, 32x32x3 or 784."
        )
    return with_channels(tuple(map(int, str(input_shape).lower().split("x"))))


def with_channels(shape: Shape) -> Shape:
    """One example's shape, in which a grey image has a channel axis."""
    return (*shape, 1) if len(shape) == 2 else shape or (1,)


def shape_text(shape: Shape) -> str:
    """A shape as `input_shape` spells it."""
    return "x".join(map(str, shape))


def standard_inputs(parts: Sequence[Part], wanted: Shape | None) -> list[Inputs]:
    """Copies of the parts' inputs in one shape: uint8 if they are pixels, and float32 if not."""
    arrays = [_shaped(_numbers(part), wanted, part.source) for part in parts]
    shape, test_shape = arrays[0].shape[1:], arrays[-1].shape[1:]
    if test_shape != shape:
        raise InputError(
            f"{parts[-1].source}: its examples are {shape_text(test_shape)}, but those of "
            f"{parts[0].source} are {shape_text(shape)}. Save both in one shape."
        )
    pixels = _are_pixels(arrays)
    if not pixels and len(arrays) > 1 and any(_are_pixels([array]) for array in arrays):
        raise InputError(
            f"{parts[0].source} and {parts[1].source}: one holds whole pixels from 0 to 255 and "
            "the other does not. Save both on one scale."
        )
    if pixels and wanted is None and len(shape) == 1 and math.isqrt(shape[0]) ** 2 == shape[0]:
        shape = (math.isqrt(shape[0]), math.isqrt(shape[0]), 1)
    dtype = np.uint8 if pixels else np.float32
    return [array.astype(dtype, order="C").reshape(-1, *shape) for array in arrays]


def _are_pixels(arrays: Sequence[Inputs]) -> bool:
    """Whole numbers from 0 to 255, other than bits.

    Counts and ratings are such numbers too, so a flat row must also be long and use the upper half
    of the range.
    """
    lowest, highest = min(a.min() for a in arrays), max(a.max() for a in arrays)
    is_flat = arrays[0].ndim == 2
    if is_flat and arrays[0].shape[1] < _SHORTEST_ROW_OF_PIXELS:
        return False
    if lowest < 0 or not (128 if is_flat else 2) <= float(highest) <= 255:
        return False
    return all(a.dtype.kind != "f" or np.array_equal(a.astype(np.uint8), a) for a in arrays)


def _numbers(part: Part) -> Inputs:
    inputs = part.inputs
    if inputs.dtype.kind in "OV":  # a data frame of mixed types, or bfloat16
        try:
            inputs = inputs.astype(np.float64)
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(
                f"{part.source}: the inputs are not all numbers ({error}). "
                "Remove or encode the columns of text, and fill in missing values."
            ) from error
    if inputs.dtype.kind not in "buif":
        raise InputError(
            f"{part.source}: the inputs are {inputs.dtype}. Give real numbers: encode text, and "
            "stack the real and imaginary parts of complex values as two channels."
        )
    rows = inputs.reshape(len(inputs), 1) if inputs.ndim == 1 else inputs
    if inputs.dtype.kind == "f":
        axes = tuple(range(1, rows.ndim))
        extremes = np.maximum(-rows.min(axes), rows.max(axes)).astype(np.float64)
        if (wrong := np.flatnonzero(~(extremes <= _LARGEST_FEATURE))).size:
            raise InputError(
                f"{part.place(wrong[0])}: holds {extremes[wrong[0]]:g}. "
                "Every input must be a finite float32 number: correct or remove the example."
            )
    return rows


def _shaped(inputs: Inputs, wanted: Shape | None, source: str) -> Inputs:
    stored = with_channels(inputs.shape[1:])
    if wanted is None:
        if len(stored) > 3:
            raise InputError(
                f"{source}: an example is {shape_text(stored)}. Save rows of features or images "
                f"of height x width x channels, or set input_shape={math.prod(stored)}."
            )
        if len(stored) == 3 and stored[0] in (1, 3) and min(stored[1:]) > 4:
            raise InputError(
                f"{source}: an example is {shape_text(stored)}, which looks like channels first. "
                "Put them last with inputs.transpose(0, 2, 3, 1) or, if they are last, set "
                f"input_shape={shape_text(stored)}."
            )
        return inputs.reshape(-1, *stored)
    # From one image shape to another, a reshape would scramble the pixels.
    either_is_flat = 1 in (len(stored), len(wanted))
    if wanted != stored and not (either_is_flat and math.prod(wanted) == math.prod(stored)):
        raise InputError(
            f"{source}: an example is {shape_text(stored)}, which does not fit "
            f"input_shape={shape_text(wanted)}. Correct input_shape or leave it out."
        )
    return inputs.reshape(-1, *wanted)
