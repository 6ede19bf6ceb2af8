"""A model's weights as the one real vector that federated learning exchanges."""

import functools
import itertools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTree

from fdjax.models.dependence import dependence
from fdjax.models.freezing import joined
from fdjax.models.network import Network, Stats, Weights
from fdjax.training.learner import Learner, Model
from fdjax.training.losses import cross_entropy
from fdjax.training.optimizing import Optimizer, State, Step, widened
from fdjax.training.tuning import Tuning

_STATISTICS = "batch_stats"


class WeightVector(NamedTuple):
    """The weights that train, in float32, and then any statistics that are shared.

    A complex weight is its real and its imaginary part. A frozen one is never changed.
    """

    sent: tuple[bool, ...]  # for each leaf of the weights and the batch statistics
    moves: tuple[bool, ...]
    size: int

    def change(self, before: Model, after: Model) -> Float[Array, " size"]:
        """The update Δw."""
        parts = []
        for old, new, sent in zip(*map(_leaves, (before, after)), self.sent, strict=True):
            if sent:
                delta = (widened(new) - widened(old)).ravel()
                parts += [delta.real, delta.imag] if jnp.iscomplexobj(delta) else [delta]
        return jnp.concatenate(parts, dtype=jnp.float32)

    def matrices(self, model: Model) -> list[tuple[int, int]]:
        """The vector's pieces, each as a matrix whose columns are its array's last axis."""
        sent = itertools.compress(_leaves(model), self.sent)
        return [(_reals(x) // (last := (1, *x.shape)[-1]), last) for x in sent if x.size]

    def rewound(self, model: Model, start: Model) -> Model:
        """The model with all that is exchanged as it was at the start."""
        pairs = zip(_leaves(start), _leaves(model), self.sent, strict=True)
        return _with_leaves(model, [old if sent else new for old, new, sent in pairs])

    def moved(self, model: Model, update: Float[Array, " size"]) -> Model:
        """w + Δw. Noise can make a variance negative, and it then stays as it was."""
        leaves, end, update = [], 0, jnp.broadcast_to(update, (self.size,))
        by_path = jax.tree.leaves_with_path(_both(model))
        for (path, old), sent in zip(by_path, self.sent, strict=True):
            new = old
            if sent:
                start, end = end, end + _reals(old)
                delta = update[start:end].reshape(-1, *old.shape)
                step = jax.lax.complex(*delta) if jnp.iscomplexobj(old) else delta[0]
                new = (widened(old) + step).astype(old.dtype)
                if path[0].idx == 1 and "'var'" in jax.tree_util.keystr(path):
                    new = jnp.where(new >= 0, new, old)
            leaves.append(new)
        pairs = zip(leaves, _leaves(model), self.moves, strict=True)
        return _with_leaves(model, [new if moves else old for new, old, moves in pairs])


def weight_vector(
    learner: Learner, with_statistics: bool, with_frozen: bool = False
) -> WeightVector:
    """The vector of a learner's models."""
    fixed = learner.network, learner.optimizer, learner.tuning.weight_decay is not None
    try:
        trains = remembered_trainable(*fixed)  # type: ignore[arg-type]
    except TypeError:  # the optimiser cannot be hashed
        trains = _trainable(*fixed)
    weights, stats = learner.network.shapes
    statistics = stats.get(_STATISTICS)
    shared = [with_statistics and x.dtype.kind not in "iub" for x in jax.tree.leaves(statistics)]
    sent = (*(on or with_frozen for on in trains), *shared)
    size = sum(map(_reals, itertools.compress(jax.tree.leaves((weights, statistics)), sent)))
    return WeightVector(sent, (*trains, *shared), size)


def _trainable(network: Network, optimizer: Optimizer, decays: bool) -> tuple[bool, ...]:
    """For each leaf, whether its update can depend on the data or the weights, in any step."""
    tuning = Tuning(weight_decay=1.0 if decays else None)
    learner = Learner(network=network, optimizer=optimizer, loss=cross_entropy, tuning=tuning)

    def step(every: Weights, state: State, inputs: Array, key: Array, stats: Stats) -> Step:
        weights, frozen = network.parted(every)

        def loss_of(each: Weights) -> Array:
            outputs = network.train(joined(each, frozen), stats, inputs, key)[0]
            return (outputs.astype(jnp.float32) ** 2).sum()

        gradient = jax.grad(loss_of)(weights)
        return learner.updates(gradient, state, weights, loss_of(weights), loss_of)

    weights, stats, inputs, key = network.arguments(2)
    try:
        state = jax.eval_shape(learner.adopt, *network.shapes).optimizer_state
        reached = dependence(step, weights, state, inputs, key, stats)
    except Exception:  # tracing the run reports it, with the user's line
        return (True,) * len(jax.tree.leaves(network.shapes[0]))
    marked = jax.tree.map(lambda _: False, state)
    while True:
        updates, then = reached(True, marked, True, True, True)
        if (then := jax.tree.map(max, marked, then)) == marked:
            flags = tuple(jax.tree.leaves(updates))
            return flags if any(flags) else (True,) * len(flags)
        marked = then


remembered_trainable = functools.lru_cache(maxsize=64)(_trainable)


def _both(model: Model) -> tuple[Weights, PyTree[ArrayLike]]:
    return model.weights, model.stats.get(_STATISTICS)


def _leaves(model: Model) -> list[Array]:
    return jax.tree.leaves(_both(model))


def _with_leaves(model: Model, leaves: list[Array]) -> Model:
    weights, statistics = jax.tree.unflatten(jax.tree.structure(_both(model)), leaves)
    stats = model.stats if statistics is None else {**model.stats, _STATISTICS: statistics}
    return model._replace(weights=weights, stats=stats)


def _reals(leaf: Array | jax.ShapeDtypeStruct) -> int:
    return leaf.size * (1 + int(np.issubdtype(leaf.dtype, np.complexfloating)))
