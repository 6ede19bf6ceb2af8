"""A Flax module bound to the shape of its data: all that training needs to know of it."""

import dataclasses
import functools
import math
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

# Examples that go through the network together when it only predicts. A CPU wants the
# activations to stay in its cache, and an accelerator wants wide products.
CPU_CHUNK, ACCELERATOR_CHUNK = 8, 128


@dataclasses.dataclass(frozen=True)
class Network:
    """A classifier as pure functions."""

    module: nn.Module
    input_shape: tuple[int, ...]
    num_classes: int

    def init(self, key: PRNGKeyArray) -> Any:
        """Fresh weights."""
        return self.module.init(key, jnp.zeros((1, *self.input_shape), jnp.float32))["params"]

    def apply(self, weights: Any, inputs: Float[Array, "batch ..."]) -> Float[Array, "batch _"]:
        """The logits of a batch, in full float32 on every kind of hardware."""
        with jax.default_matmul_precision("highest"):
            return jnp.asarray(self.module.apply({"params": weights}, inputs))

    def predict(self, weights: Any, inputs: Float[Array, "count ..."]) -> Float[Array, "count _"]:
        """The logits of any number of examples, a chunk at a time."""

        def in_chunks(largest: int) -> Array:
            chunks = math.ceil(len(inputs) / largest)
            size = math.ceil(len(inputs) / chunks)
            padding = [(0, chunks * size - len(inputs))] + [(0, 0)] * len(self.input_shape)
            batches = jnp.pad(inputs, padding).reshape(chunks, size, *self.input_shape)
            logits = jax.lax.map(functools.partial(self.apply, weights), batches)
            return logits.reshape(-1, self.num_classes)[: len(inputs)]

        return jax.lax.platform_dependent(
            cpu=lambda: in_chunks(CPU_CHUNK), default=lambda: in_chunks(ACCELERATOR_CHUNK)
        )

    @functools.cached_property
    def size(self) -> int:
        """The number of weights, W."""
        return sum(leaf.size for leaf in jax.tree.leaves(self._shapes))

    @functools.cached_property
    def activations(self) -> int:
        """How many values the forward pass of one example makes, for estimates of memory."""

        def made(batch: int) -> int:
            inputs = jax.ShapeDtypeStruct((batch, *self.input_shape), jnp.float32)
            steps = jax.make_jaxpr(self.apply)(self._shapes, inputs).eqns
            return sum(getattr(out.aval, "size", 0) for step in steps for out in step.outvars)

        return made(3) - made(2)

    @functools.cached_property
    def _shapes(self) -> Any:
        return jax.eval_shape(lambda: self.init(jax.random.key(0)))
