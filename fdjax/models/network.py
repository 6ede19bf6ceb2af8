"""A Flax module bound to the shape of its data: all that training needs to know of it."""

import dataclasses
import functools
import inspect
import math
from typing import Any

import flax.errors
import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from fdjax.errors import InputError

# Examples that go through the network together when it only predicts. A CPU wants the
# activations to stay in its cache, and an accelerator wants wide products.
CPU_CHUNK, ACCELERATOR_CHUNK = 8, 128

# The usual names of the argument that tells a module its mode, with their values in training.
_MODE_FLAGS = {
    "train": True,
    "training": True,
    "is_training": True,
    "deterministic": False,
    "use_running_average": False,
}


@dataclasses.dataclass(frozen=True, eq=False)
class Network:
    """A classifier as pure functions of its weights and statistics, such as batch norm's."""

    module: nn.Module
    input_shape: tuple[int, ...]
    num_classes: int

    def init(self, key: PRNGKeyArray) -> tuple[Any, Any]:
        """Fresh weights and statistics."""
        rngs = {"params": key, "dropout": key}
        example = jnp.zeros((1, *self.input_shape), jnp.float32)
        variables = dict(self.module.init(rngs, example, **self._mode(training=False)))
        return variables.pop("params", {}), variables

    def train(
        self, weights: Any, stats: Any, inputs: Float[Array, "batch ..."], key: PRNGKeyArray | None
    ) -> tuple[Float[Array, "..."], Any]:
        """The logits of a batch in training mode, and the new statistics."""
        rngs = {} if key is None else {"params": key, "dropout": key}
        logits, updated = self._apply(weights, stats, inputs, True, rngs=rngs, mutable=list(stats))
        return logits, dict(updated)

    def predict(
        self, weights: Any, stats: Any, inputs: Float[Array, "count ..."]
    ) -> Float[Array, "count _"]:
        """The logits of any number of examples in evaluation mode, a chunk at a time."""

        def in_chunks(largest: int) -> Array:
            chunks = math.ceil(len(inputs) / largest)
            size = math.ceil(len(inputs) / chunks)
            padding = [(0, chunks * size - len(inputs))] + [(0, 0)] * len(self.input_shape)
            batches = jnp.pad(inputs, padding).reshape(chunks, size, *self.input_shape)
            logits = jax.lax.map(lambda batch: self._apply(weights, stats, batch, False), batches)
            return logits.reshape(-1, self.num_classes)[: len(inputs)].astype(jnp.float32)

        return jax.lax.platform_dependent(
            cpu=lambda: in_chunks(CPU_CHUNK), default=lambda: in_chunks(ACCELERATOR_CHUNK)
        )

    def check(self) -> None:
        """Refuse a module that cannot classify these examples."""
        name = type(self.module).__name__
        try:
            logits = self._forward(batch=2).out_avals[0]
        except Exception as error:
            hint = "Give a model that takes them, such as mlp."
            if isinstance(error, flax.errors.FlaxError) or "at call time" in str(error):
                hint = "For dropout or batch norm, give __call__ an argument `train: bool`."
            cause = str(error).strip().partition("\n")[0]
            raise InputError(
                f"model {name} fails on examples of shape {self.input_shape} ({cause}). {hint}"
            ) from error
        if logits.shape != (2, self.num_classes) or not self.size:
            raise InputError(
                f"model {name} has {self.size} weights and turns 2 examples into shape "
                f"{logits.shape}. It needs weights, and must give a logit for each of the "
                f"{self.num_classes} classes."
            )

    @functools.cached_property
    def size(self) -> int:
        """The number of weights, W."""
        return sum(leaf.size for leaf in jax.tree.leaves(self._shapes[0]))

    @property
    def variables(self) -> dict[str, Any]:
        """The shapes and types of its Flax variables."""
        return {"params": self._shapes[0], **self._shapes[1]}

    @functools.cached_property
    def is_plain(self) -> bool:
        """Whether it has no statistics and draws nothing, so examples can be taken apart."""
        try:
            jax.eval_shape(self.train, *self._shapes, self._inputs(1), None)
        except flax.errors.InvalidRngError:
            return False
        return not self._shapes[1]

    @functools.cached_property
    def activations(self) -> int:
        """How many values the forward pass of one example makes, for estimates of memory."""

        def made(batch: int) -> int:
            steps = self._forward(batch).eqns
            return sum(getattr(out.aval, "size", 0) for step in steps for out in step.outvars)

        return made(3) - made(2)

    @functools.cached_property
    def _shapes(self) -> Any:
        return jax.eval_shape(lambda: self.init(jax.random.PRNGKey(0)))

    def _inputs(self, batch: int) -> Any:
        return jax.ShapeDtypeStruct((batch, *self.input_shape), jnp.float32)

    def _forward(self, batch: int) -> Any:
        forward = functools.partial(self._apply, training=False)
        return jax.make_jaxpr(forward)(*self._shapes, self._inputs(batch))

    def _apply(self, weights: Any, stats: Any, inputs: Any, training: bool, **options: Any) -> Any:
        """In full float32 on every kind of hardware."""
        with jax.default_matmul_precision("highest"):
            variables = {"params": weights, **stats}
            return self.module.apply(variables, inputs, **options, **self._mode(training))

    def _mode(self, training: bool) -> dict[str, Any]:
        inner = getattr(self.module, "nnx_class", type(self.module))  # through nnx.bridge
        accepted = inspect.signature(inner.__call__).parameters
        return {name: value == training for name, value in _MODE_FLAGS.items() if name in accepted}
