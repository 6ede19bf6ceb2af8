"""Native kernels that can stand in for XLA's convolution and pools."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.extend.core import JaxprEqn
from jaxtyping import Array

from fdjax.kernels import windows
from fdjax.kernels.windows import Window

Substitute = Callable[..., Array]


def substitute_for(equation: JaxprEqn) -> Substitute | None:
    """A function that computes the equation natively, if a kernel serves it."""
    rule = _RULES.get(equation.primitive.name)
    types: list[Any] = [each.aval for each in (*equation.invars, *equation.outvars)]
    if rule and all(each.dtype == np.float32 and each.size for each in types):
        return rule(**equation.params)
    return None


def _convolution(
    window_strides: Sequence[int],
    padding: Sequence[tuple[int, int]],
    lhs_dilation: Sequence[int],
    rhs_dilation: Sequence[int],
    dimension_numbers: Any,
    feature_group_count: int,
    batch_group_count: int,
    **_: Any,
) -> Substitute | None:
    is_plain = {*lhs_dilation, feature_group_count, batch_group_count} == {1}
    if not (is_plain and len(padding) in (1, 2) and np.min(padding) >= 0):
        return None
    (batch, channels, *sides), (outputs, inputs, *taps), (first, last, *others) = dimension_numbers

    def convolution(images: Array, kernel: Array) -> Array:
        images = images.transpose(batch, *sides, channels)
        kernel = kernel.transpose(*taps, inputs, outputs)
        window = _in_a_plane(kernel.shape[:-2], window_strides, rhs_dilation, padding)
        if len(sides) == 1:
            maps = windows.convolve(images[:, None], kernel[None], window)[:, 0]
        else:
            maps = windows.convolve(images, kernel, window)
        return maps.transpose(np.argsort([first, *others, last]))

    return convolution


def _pool(
    kernel: Callable[[Array, Window], Array],
    window_dimensions: Sequence[int],
    window_strides: Sequence[int],
    padding: Sequence[tuple[int, int]],
    base_dilation: Sequence[int],
    window_dilation: Sequence[int],
) -> Substitute | None:
    """It takes windows over one or two axes before the last, with any axes in front of those."""
    axes = list(zip(window_dimensions, window_strides, window_dilation, padding, strict=True))
    is_plain = {*base_dilation, *window_dilation} == {1}
    if not (is_plain and len(axes) >= 3 and np.min(padding) >= 0):
        return None
    if any(axis != (1, 1, 1, (0, 0)) for axis in (*axes[:-3], axes[-1])):
        return None
    window = Window(*zip(*axes[-3:-1], strict=True))

    def pool(images: Array) -> Array:
        maps = kernel(images.reshape(-1, *images.shape[-3:]), window)
        return jnp.reshape(maps, images.shape[:-3] + maps.shape[1:])

    return pool


def _in_a_plane(*fields: Sequence[Any]) -> Window:
    """A window along one axis slides across images of height 1."""
    still = 1, 1, 1, (0, 0)
    return Window(*((first, *given)[-2:] for first, given in zip(still, fields, strict=True)))


_RULES: dict[str, Callable[..., Substitute | None]] = {
    "conv_general_dilated": _convolution,
    "reduce_window_max": functools.partial(_pool, windows.max_pool),
    "reduce_window_sum": functools.partial(_pool, windows.sum_pool),
}
