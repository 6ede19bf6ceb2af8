"""How the built-in networks lay out a sequence."""

from jaxtyping import Array, Float

from fdjax.data.inputs import channel_axis


def as_sequence(inputs: Float[Array, "batch ..."]) -> Float[Array, "batch steps channels"]:
    """A row is one number a step, a thin image runs along its long side, and a picture downward."""
    if channel_axis(inputs.shape[1:]) == -3:
        inputs = inputs.swapaxes(1, 2)
    return inputs.reshape(*inputs.shape[:2], -1)
