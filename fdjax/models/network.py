"""A Flax module bound to the shape of its data: all that training needs to know of it."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any, TypeAlias

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree

from fdjax.kernels import choice
from fdjax.kernels.rerouting import rerouted
from fdjax.models.modes import in_mode
from fdjax.models.nnx_bridge import with_all_params
from fdjax.models.norms import native_norms

# Examples that go through the network together when it only predicts. A CPU wants the
# activations to stay in its cache, and an accelerator wants wide products.
CPU_CHUNK, ACCELERATOR_CHUNK = 8, 128

Mutable = bool | list[str] | nn.DenyList  # the collections that a call may change
Weights: TypeAlias = PyTree[ArrayLike]  # Flax's collection `params`
Stats: TypeAlias = Mapping[str, PyTree[ArrayLike]]  # its other collections, by name
Shapes: TypeAlias = PyTree[jax.ShapeDtypeStruct]
Batch = Float[Array, "batch ..."]


@dataclasses.dataclass(eq=False)
class Network:
    """A model as pure functions of all its weights, and its statistics such as batch norm's.

    The later fields say how the module must be called. `binding` finds them out, and `probing`
    whether it is `separable`.
    """

    module: nn.Module
    input_shape: tuple[int, ...]
    num_classes: int  # or of outputs, where there are no classes
    vocabulary: int | None = None  # the largest input plus one, if all are whole numbers from 0
    integers: bool = False  # it takes whole numbers only, as an embedding does
    starts_training: bool = False  # some of its variables are only made in training mode
    streams: tuple[str, ...] = ()  # the random streams that it asks for, besides the usual
    sown: tuple[str, ...] = ()  # collections that are outputs, and not state
    predicts_with_key: bool = False
    predicts_mutably: bool = False  # it writes to its state in evaluation too; that is dropped
    reroutes: bool = False  # it has stock layers that native kernels can stand in for
    separable: bool = False  # no example's logits depend on the others, or on a key or any state
    frozen: tuple[bool, ...] = ()  # for each array of weights, if any is

    def init(self, key: PRNGKeyArray) -> tuple[Weights, Stats]:
        """Fresh weights and statistics."""
        module, mode = in_mode(self.module, self.starts_training, key)
        example = self._fed(jnp.zeros((1, *self.input_shape), jnp.float32))
        variables = with_all_params(
            self.module, dict(module.init(self._keys(key), example, **mode))
        )
        weights = variables.pop("params", {})
        return weights, {name: each for name, each in variables.items() if name not in self.sown}

    def train(
        self, weights: Weights, stats: Stats, inputs: Batch, key: PRNGKeyArray | None
    ) -> tuple[Float[Array, "..."], Stats]:
        """The logits of a batch in training mode, and the new statistics."""
        return self._logits(weights, stats, inputs, True, key, list(stats))

    def predict(
        self, weights: Weights, stats: Stats, inputs: Float[Array, "count ..."]
    ) -> Float[Array, "count _"]:
        """The logits of any number of examples in evaluation mode, a chunk at a time."""

        def in_chunks(largest: int) -> Array:
            chunks = math.ceil(len(inputs) / largest)
            size = math.ceil(len(inputs) / chunks)
            padding = [(0, chunks * size - len(inputs))] + [(0, 0)] * len(self.input_shape)
            padded = jnp.pad(inputs, padding)
            keys = jax.random.split(jax.random.key(0), chunks) if self.predicts_with_key else None

            def of_chunk(first: Array, key: PRNGKeyArray | None) -> Array:
                """Sliced, because XLA would copy all the inputs to reshape them for the loop."""
                batch = jax.lax.dynamic_slice_in_dim(padded, first, size)
                return self.evaluate(weights, stats, batch, key)

            logits = jax.lax.map(lambda each: of_chunk(*each), (size * jnp.arange(chunks), keys))
            return logits.reshape(-1, self.num_classes)[: len(inputs)].astype(jnp.float32)

        return jax.lax.platform_dependent(
            cpu=lambda: in_chunks(CPU_CHUNK), default=lambda: in_chunks(ACCELERATOR_CHUNK)
        )

    def evaluate(
        self, weights: Weights, stats: Stats, inputs: Batch, key: PRNGKeyArray | None
    ) -> Float[Array, "..."]:
        """The logits of one batch in evaluation mode."""
        key, mutable = key if self.predicts_with_key else None, self.predicts_mutably
        return self._logits(weights, stats, inputs, False, key, list(stats) * mutable)[0]

    def apply(
        self,
        weights: Weights,
        stats: Stats,
        inputs: Batch,
        training: bool,
        key: PRNGKeyArray | None,
        mutable: Mutable,
        **keywords: object,
    ) -> tuple[object, Stats]:
        """All the module's outputs, in full float32 on any hardware, and its updates."""
        module, mode = in_mode(self.module, training, key)
        options = {"rngs": self._keys(key), **mode, **keywords}
        with jax.default_matmul_precision("highest"):
            variables = {"params": weights, **stats}
            return module.apply(variables, self._fed(inputs), mutable=mutable, **options)

    def logits_in(self, outputs: object, batch: int) -> Array:
        """Of several outputs, the one called logits, or else the first that has their shape."""
        named = outputs.get("logits") if isinstance(outputs, Mapping) else None
        leaves = jax.tree.leaves(getattr(outputs, "logits", outputs) if named is None else named)
        fitting = [leaf for leaf in leaves if jnp.shape(leaf) == (batch, self.num_classes)]
        found = jnp.real((fitting or leaves)[0])
        return found[:, None] if (self.num_classes, found.shape) == (1, (batch,)) else found

    def parted(self, weights: PyTree) -> tuple[PyTree, PyTree]:
        """The weights that train and the frozen ones, each with None in the other's places."""
        leaves, tree = jax.tree.flatten(weights)
        pairs = list(zip(leaves, self.frozen or [False] * len(leaves), strict=True))
        trains = jax.tree.unflatten(tree, [None if fixed else x for x, fixed in pairs])
        return trains, jax.tree.unflatten(tree, [x if fixed else None for x, fixed in pairs])

    @functools.cached_property
    def size(self) -> int:
        """The number of weights that train, W. A complex one counts twice."""
        return _reals(self.shapes[0])

    @functools.cached_property
    def whole_size(self) -> int:
        """That of all weights."""
        return _reals(self.variables["params"])

    @functools.cached_property
    def shapes(self) -> tuple[Shapes, Shapes]:
        """The shapes and types of the weights that train, and of its statistics."""
        weights, stats = self._all_shapes
        return self.parted(weights)[0], stats

    @property
    def variables(self) -> dict[str, Shapes]:
        """Those of all its Flax variables."""
        return {"params": self._all_shapes[0], **self._all_shapes[1]}

    def arguments(self, batch: int) -> tuple[Shapes, ...]:
        """The shapes of what `train` and `evaluate` take."""
        inputs = jax.ShapeDtypeStruct((batch, *self.input_shape), jnp.float32)
        return *self._all_shapes, inputs, jax.ShapeDtypeStruct((2,), jnp.uint32)

    @functools.cached_property
    def _all_shapes(self) -> tuple[Shapes, Shapes]:
        return jax.eval_shape(lambda: self.init(jax.random.PRNGKey(0)))

    @functools.cached_property
    def activations(self) -> int:
        """How many values the forward pass of one example makes, for estimates of memory."""

        def made(batch: int) -> int:
            steps = jax.make_jaxpr(self.evaluate)(*self.arguments(batch)).eqns
            return sum(getattr(out.aval, "size", 0) for step in steps for out in step.outvars)

        return made(3) - made(2)

    def _logits(
        self, weights: Weights, stats: Stats, inputs: Array, *mode: Any
    ) -> tuple[Array, Stats]:
        """The logits and updates of `apply`, by the kernels in use."""

        def compute() -> tuple[Array, Stats]:
            outputs, updated = self.apply(weights, stats, inputs, *mode)
            return self.logits_in(outputs, len(inputs)), dict(updated)

        if not self.reroutes or choice.in_use() == "xla":
            return compute()
        with nn.intercept_methods(native_norms):
            return rerouted(compute)

    def _fed(self, inputs: Array) -> Array:
        return inputs.astype(jnp.int32) if self.integers else inputs

    def _keys(self, key: PRNGKeyArray | None) -> dict[str, PRNGKeyArray]:
        """A key for each random stream. NNX serves one of any other name from `default`."""
        if key is None:
            return {}
        others = ("default", *self.streams[1:])
        keys = dict.fromkeys(("params", "dropout", *self.streams[:1]), key)
        return keys | {name: jax.random.fold_in(key, n) for n, name in enumerate(others, start=2)}


def _reals(weights: Shapes) -> int:
    return sum(leaf.size * (1 + jnp.iscomplexobj(leaf)) for leaf in jax.tree.leaves(weights))
