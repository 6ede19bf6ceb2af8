"""What the settings add to the devices' optimiser: momentum, the two decays, and resets."""

import contextlib
import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, ArrayLike, Float, Int

from fdjax.core.errors import cause_of
from fdjax.core.parts import InputError, Node, RunInfo, kinds, label, setting
from fdjax.training.optimizing import Built, Optimizer


def _read_decay(value: object) -> object:
    with contextlib.suppress(ValueError):
        return kinds.real(1e-12, 1).read(value)
    return kinds.component("learning_rate_decay").read(value)


def _argument(words: str, high: float, **details: Any) -> Any:
    kind = kinds.optional(kinds.real(0, high), "auto")
    return setting(None, f"{words}; auto is the optimiser's own", kind=kind, **details)


class Tuning(Node):
    """With all at their defaults, it leaves the optimiser as it is."""

    momentum: float | None = _argument("The devices' momentum", 1.0, label="Momentum")
    weight_decay: float | None = _argument("Their weight decay", 1e12, label="Weight decay")
    learning_rate_decay: float | Callable[[Array], ArrayLike] = setting(
        1.0,
        "Round r, from 0, multiplies the step size by its r-th power, or by its value at r",
        kind=kinds.Kind("a number above 0 and up to 1, or a function of the round", _read_decay),
        label="Step size decay per round",
        static=True,
    )
    optimizer_state: str = setting(
        "kept",
        "Whether a device's optimiser starts afresh in each round",
        choices=["kept", "reset"],
    )
    round: Int[ArrayLike, ""] | None = None  # if the step size depends on it

    @property
    def factor(self) -> Float[ArrayLike, ""]:
        """Of this round's step size."""
        if self.round is None:
            return 1.0
        decay, round_ = self.learning_rate_decay, jnp.asarray(self.round)
        return jnp.asarray(decay(round_) if callable(decay) else decay**round_, jnp.float32)

    def fitted(self, optimizer: Optimizer) -> "Tuning":
        """For a run with this optimiser. What cannot act is refused."""
        given = {name: getattr(self, name) for name in ("momentum", "weight_decay")}
        for name in (name for name in given if given[name] is not None):
            if not callable(optimizer):
                why, remedy = "is already built", "a function of the step size, such as optax.sgd"
            elif name in dict(getattr(optimizer, "keywords", ())):
                why, remedy = f"has its {name} fixed", "one that leaves it free"
            elif name == "momentum" and name not in _arguments(optimizer):
                why, remedy = (
                    f"{label(optimizer).rpartition(':')[2]} has no argument momentum",
                    "sgd or rmsprop",
                )
            else:
                continue
            raise InputError(
                f"optimizer {why}, so {name} would have no effect. Leave it out, or give {remedy}."
            )
        is_plain = optimizer is optax.sgd and not self.momentum  # and so needs no state
        tuning = self.replace(
            momentum=None if is_plain else self.momentum,
            round=None if self.learning_rate_decay == 1 else 0,
        )
        if callable(self.learning_rate_decay):
            tuning._check_decay()
        return tuning

    def applied(self, optimizer: Optimizer) -> Optimizer:
        """One with no `weight_decay` of its own adds λ w to the gradient, as PyTorch's SGD does."""
        given = {name: getattr(self, name) for name in ("momentum", "weight_decay")}
        given = {name: value for name, value in given.items() if value is not None}
        if not (given and callable(optimizer)):
            return optimizer
        if self.weight_decay is None or "weight_decay" in _arguments(optimizer):
            return functools.partial(optimizer, **given)
        decay = optax.add_decayed_weights(given.pop("weight_decay"))

        def decaying(learning_rate: ArrayLike) -> Built:
            return optax.chain(decay, optimizer(learning_rate, **given))  # type: ignore[arg-type]

        return decaying

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        if self.round is None or callable(self.learning_rate_decay) or run.settings["rounds"] > 1:
            return {}
        return run.no_effect("learning_rate_decay has no later round to act in", "rounds")

    def _check_decay(self) -> None:
        remedy = "Give a JAX function from the round to one factor, such as an Optax schedule."
        try:
            shape = jax.eval_shape(lambda each: each.factor, self).shape
        except Exception as error:
            cause = cause_of(error)
            raise InputError(f"learning_rate_decay fails ({cause}). {remedy}") from error
        if shape:
            raise InputError(f"learning_rate_decay gives an array of shape {shape}. {remedy}")


def _arguments(optimizer: Any) -> set[str]:
    """Those that it takes by name. It may have had other settings filled in."""
    return set(inspect.signature(getattr(optimizer, "function", optimizer)).parameters)
