"""Changes to an example that are drawn anew whenever it is trained on."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from fdjax.core import InputError
from fdjax.core.errors import cause_of

Augment = Callable[[PRNGKeyArray, Array], Array]

_MARGIN = 4  # pixels


def unchanged(key: PRNGKeyArray, example: Float[Array, "..."]) -> Float[Array, "..."]:
    """No augmentation."""
    return example


def crop_flip(key: PRNGKeyArray, image: Float[Array, "..."]) -> Float[Array, "..."]:
    """Pad with four zeros on each side, crop to the old size anywhere, and mirror every other."""
    if image.ndim != 3:
        raise InputError(
            f"augment=crop_flip takes images with channels, and an example has shape "
            f"{image.shape}. Give an input_shape such as 28x28x1, or your own function."
        )
    choices = jnp.array([2 * _MARGIN + 1] * 2 + [2], jnp.int32)
    top, left, mirrored = jax.random.randint(key, (3,), 0, choices, jnp.int32)
    padded = jnp.pad(image, ((_MARGIN, _MARGIN), (_MARGIN, _MARGIN), (0, 0)))
    cropped = jax.lax.dynamic_slice(padded, (top, left, jnp.zeros_like(top)), image.shape)
    return jnp.where(mirrored, cropped[:, ::-1], cropped)


def check_augment(augment: Augment, shape: tuple[int, ...]) -> None:
    """Refuse a function that does not give an example for an example."""
    example, remedy = jax.ShapeDtypeStruct(shape, jnp.float32), "function of a key and one example"
    try:
        found = jax.eval_shape(lambda each: augment(jax.random.PRNGKey(0), each), example)
    except InputError:
        raise
    except Exception as error:
        cause = cause_of(error)
        raise InputError(f"augment fails ({cause}). Give a JAX {remedy}.") from error
    if getattr(found, "shape", None) != shape:
        raise InputError(
            f"augment turns an example of shape {shape} into {found}. Give a {remedy} that keeps "
            "its shape."
        )
