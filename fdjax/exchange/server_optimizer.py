"""An optimiser at the server, for which minus the mean update is the gradient."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, Self, TypeAlias

import jax
import optax
from jaxtyping import PyTree

from fdjax.core.parts import InputError, Node, RunInfo, Values, described, label, static
from fdjax.protocols.base import Protocol
from fdjax.protocols.federated import vector_of
from fdjax.training.learner import Model
from fdjax.training.optimizing import steady, widened
from fdjax.training.weight_vector import WeightVector

momentum = functools.partial(optax.sgd, momentum=0.9)  # FedAvgM

# Built, or a function from a step size to one.
Optimizer: TypeAlias = optax.GradientTransformation | Callable[..., optax.GradientTransformation]


class ServerStep(Node):
    """What the server does with the mean update. The paper's passes it on."""

    def fitted(self, protocol: Protocol, name: str) -> Self:
        """For the update that this protocol sends."""
        return self

    def started(self, first: Model) -> Self:
        """With a fresh state, at the weights that the devices start from."""
        return self

    def apply(self, mean: Values) -> tuple[Self, Values]:
        """This with its new state, and the payload with its step in place of the mean update."""
        return self, mean


class ServerOptimizer(ServerStep):
    """Replaces the mean update Δ by the optimiser's step for the gradient −Δ.

    Reddi et al., arXiv 2003.00295. The server keeps its own copy of the weights, layer by layer,
    for the optimisers that read them. Batch statistics and further arrays pass unchanged.
    """

    optimizer: Optimizer = static()
    server_learning_rate: float
    arguments: tuple[tuple[str, float], ...] = static(default=())  # its others, by name
    vector: WeightVector | None = static(default=None)
    server_weights: PyTree = None
    state: optax.OptState = None

    @property
    def built(self) -> optax.GradientTransformationExtraArgs:
        """The optimiser, with all its arguments."""
        if not callable(self.optimizer):
            return steady(self.optimizer, self.server_learning_rate)
        return steady(
            functools.partial(self.optimizer, **dict(self.arguments)), self.server_learning_rate
        )

    def fitted(self, protocol: Protocol, name: str) -> Self:
        vector = vector_of(protocol) if protocol.sends_update else None
        if vector is None or described(protocol.uplink)[0][0].shape != (vector.size,):
            raise InputError(
                "server_optimizer and server_learning_rate act on the mean change of the weights, "
                f"and protocol {name} does not send that. Leave them out, or use FL or SCAFFOLD."
            )
        return self.replace(vector=vector)

    def started(self, first: Model) -> Self:
        weights = jax.tree.map(widened, first.weights)
        return self.replace(server_weights=weights, state=self.built.init(weights))

    def apply(self, mean: Values) -> tuple[Self, Values]:
        assert self.vector is not None
        (update, *others), structure = jax.tree.flatten(mean)
        vector = _without_statistics(self.vector, self.server_weights)
        origin = Model(optax.tree.zeros_like(self.server_weights), {}, None)
        gradient = vector.moved(origin, -update[: vector.size]).weights
        steps, state = self.built.update(gradient, self.state, self.server_weights)
        stepped = update.at[: vector.size].set(vector.change(origin, Model(steps, {}, None)))
        new = self.replace(
            server_weights=optax.apply_updates(self.server_weights, steps), state=state
        )
        return new, jax.tree.unflatten(structure, [stepped, *others])

    def run_suspects(self, run: RunInfo) -> list[str]:
        if not callable(self.optimizer):
            return ["Lower the step size inside server_optimizer."]
        return [
            f"Lower server_learning_rate={self.server_learning_rate:g}, the step size of "
            f"server_optimizer={run.name('server_optimizer')}. Adam and its like move each weight "
            "by that much."
        ]


def server_step(
    optimizer: Optimizer = optax.sgd, learning_rate: float = 1, **arguments: float | None
) -> ServerStep:
    """Plain SGD with a step size of 1 is the paper's rule, and keeps no weights."""
    given = {name: value for name, value in arguments.items() if value is not None}
    if not callable(optimizer) and (idle := [*given, *["learning_rate"] * (learning_rate != 1)]):
        raise InputError(
            f"server_optimizer is already built, so server_{idle[0]} would have no effect. "
            "Leave it out, or give a function of the step size, such as optax.yogi."
        )
    function: Any = getattr(optimizer, "function", optimizer)  # if other settings were filled in
    filled = {} if function is optimizer else dict(optimizer.keywords)  # type: ignore[union-attr]
    for name, value in given.items():
        try:
            inspect.signature(function).bind_partial(**filled, **{name: value})
        except TypeError:
            raise InputError(
                f"server_optimizer {label(function)} has no free argument {name}, so server_{name} "
                "would have no effect. Leave one out, or give an optimiser that has it."
            ) from None
    if optimizer is optax.sgd and learning_rate == 1 and not given:
        return ServerStep()
    return ServerOptimizer(
        optimizer=optimizer, server_learning_rate=learning_rate, arguments=tuple(given.items())
    )


def _without_statistics(vector: WeightVector, weights: PyTree) -> WeightVector:
    """The part of the vector that holds weights, which comes first."""
    count, model = len(jax.tree.leaves(weights)), Model(weights, {}, None)
    part = vector._replace(sent=vector.sent[:count], moves=vector.moves[:count])
    return part._replace(size=jax.eval_shape(part.change, model, model).size)
