"""A convolution and max-pool that stay fast when every device has its own kernel.

Under `vmap`, `lax.conv` becomes a grouped convolution, which XLA runs slowly on a CPU. Here the
convolution is one matrix product. Inside, images are (channels, batch, height, width), so that
every elementwise loop runs along the long axes.
"""

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

# With so few input channels, a plain patch matrix is too thin to make a good matrix product.
_FEW_CHANNELS = 3


class ConvPool(nn.Module):
    """An unpadded convolution, then a 2×2 max-pool. It has the parameters of `flax.linen.Conv`."""

    features: int
    kernel_size: int = 5
    kernel_init: nn.initializers.Initializer = nn.initializers.he_normal()

    @nn.compact
    def __call__(
        self, images: Float[Array, "batch height width channels"]
    ) -> Float[Array, "batch rows columns features"]:
        shape = (self.kernel_size, self.kernel_size, images.shape[-1], self.features)
        kernel = self.param("kernel", self.kernel_init, shape, jnp.float32)
        bias = self.param("bias", nn.initializers.zeros, (self.features,), jnp.float32)
        return conv_pool(images, kernel) + bias[None, None, None]


def conv_pool(
    images: Float[Array, "batch height width channels"],
    kernel: Float[Array, "size size channels features"],
) -> Float[Array, "batch rows columns features"]:
    """Convolve without padding, then take the maximum of each 2×2 window."""
    batch, height, width, channels = images.shape
    size, features = len(kernel), kernel.shape[-1]
    rows, columns = (height - size + 1) // 2, (width - size + 1) // 2
    if min(rows, columns) < 1:
        raise ValueError(
            f"A {size}×{size} kernel and a 2×2 pool need at least {size + 1}×{size + 1} pixels, "
            f"not {height}×{width}. Use a smaller kernel_size."
        )
    planes = images[:, : 2 * rows + size - 1, : 2 * columns + size - 1].transpose(3, 0, 1, 2)
    if channels <= _FEW_CHANNELS and size % 2:
        corners = _convolve(_fold_pixels(planes), _fold_kernel(kernel))
        pooled = _largest(corners.reshape(4, -1))
        return pooled.reshape(features, batch, rows, columns).transpose(1, 2, 3, 0)
    windows = _convolve(planes, kernel).reshape(features, batch, rows, 2, columns, 2)
    pooled = _largest(windows.transpose(3, 5, 1, 2, 4, 0).reshape(4, -1))
    return pooled.reshape(batch, rows, columns, features)


def _convolve(
    planes: Float[Array, "channels batch height width"],
    kernel: Float[Array, "size size channels features"],
) -> Float[Array, "features positions"]:
    """Cut patches across, then down, where each slice is one contiguous run, and multiply."""
    channels, batch, height, width = planes.shape
    size = len(kernel)
    rows, columns = height - size + 1, width - size + 1
    across = jnp.concatenate([planes[..., j : j + columns] for j in range(size)])
    across = across.reshape(size * channels, batch, height * columns)
    patches = jnp.concatenate(
        [across[..., i * columns : (i + rows) * columns] for i in range(size)]
    )
    return kernel.reshape(len(patches), -1).T @ patches.reshape(len(patches), -1)


def _fold_pixels(
    planes: Float[Array, "channels batch height width"],
) -> Float[Array, "4*channels batch height//2 width//2"]:
    """Turn each 2×2 block of pixels into channels."""
    channels, batch, height, width = planes.shape
    blocks = planes.reshape(channels, batch, height // 2, 2, width // 2, 2)
    return blocks.transpose(3, 5, 0, 1, 2, 4).reshape(4 * channels, batch, height // 2, width // 2)


def _fold_kernel(
    kernel: Float[Array, "size size channels features"],
) -> Float[Array, "half half 4*channels 4*features"]:
    """The kernel that, on folded pixels, gives all four corners of a pooling window at once."""
    size, _, channels, features = kernel.shape
    half = (size + 1) // 2
    shifts = [((i, 1 - i), (j, 1 - j), (0, 0), (0, 0)) for i in (0, 1) for j in (0, 1)]
    copies = jnp.concatenate([jnp.pad(kernel, shift) for shift in shifts], axis=-1)
    blocks = copies.reshape(half, 2, half, 2, channels, 4 * features).swapaxes(1, 2)
    return blocks.reshape(half, half, 4 * channels, 4 * features)


@jax.custom_jvp
def _largest(corners: Float[Array, "4 windows"]) -> Float[Array, " windows"]:
    """The maximum of four. A tie gives the whole gradient to the first, as max-pooling does."""
    return jnp.maximum(jnp.maximum(corners[0], corners[1]), jnp.maximum(corners[2], corners[3]))


@_largest.defjvp
def _largest_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (corners,), (tangent,) = primals, tangents
    largest = _largest(corners)
    wins = corners == largest[None]
    winner = jnp.where(wins[0], 0.0, jnp.where(wins[1], 1.0, jnp.where(wins[2], 2.0, 3.0)))
    return largest, jnp.where(winner[None] == jnp.arange(4.0)[:, None], tangent, 0).sum(0)
