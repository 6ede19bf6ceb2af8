"""The built-in networks."""

import flax.linen as nn
from jaxtyping import Array, Float

from fdjax.models.convolution import ConvPool


class CNN(nn.Module):
    """The paper's network: two convolutions with pooling, then two dense layers.

    On MNIST it has 21,840 weights. On small images the kernels shrink to 3×3, and a convolution
    that has no room is left out.
    """

    num_classes: int

    @nn.compact
    def __call__(self, images: Float[Array, "batch ..."]) -> Float[Array, "batch classes"]:
        if images.ndim != 4 or min(images.shape[1:3]) < 4:
            raise ValueError("it needs images of at least 4×4 pixels")
        hidden = images
        for features in (10, 20):
            if (side := min(hidden.shape[1:3])) >= 4:
                hidden = nn.relu(ConvPool(features, kernel_size=5 if side >= 12 else 3)(hidden))
        hidden = hidden.reshape(len(hidden), -1)
        hidden = nn.relu(nn.Dense(50, kernel_init=nn.initializers.he_normal())(hidden))
        return nn.Dense(self.num_classes, kernel_init=nn.initializers.lecun_normal())(hidden)


class MLP(nn.Module):
    """Dense layers with ReLU, on inputs of any shape."""

    num_classes: int
    widths: tuple[int, ...] = (64,)

    @nn.compact
    def __call__(self, inputs: Float[Array, "batch ..."]) -> Float[Array, "batch classes"]:
        hidden = inputs.reshape(len(inputs), -1)
        for width in self.widths:
            hidden = nn.relu(nn.Dense(width, kernel_init=nn.initializers.he_normal())(hidden))
        return nn.Dense(self.num_classes, kernel_init=nn.initializers.lecun_normal())(hidden)


class Linear(MLP):
    """Multinomial logistic regression."""

    widths: tuple[int, ...] = ()
