"""Devices that work against the others."""

from typing import ClassVar, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array, Int, PRNGKeyArray

from fdjax.core.parts import Absent, InputError, RunInfo, Values, setting, static
from fdjax.exchange.flow import Message
from fdjax.exchange.sending import SenderStep
from fdjax.radio.propagation import path_gains

Devices = TypeVar("Devices", Array, np.ndarray)


class Attack(SenderStep):
    """The last `attackers` devices `forge` their payloads, or `relabel` their examples.

    Attacker k hands the links of Section III of the paper f(x_k) in place of x_k, so it keeps to
    its slot and its power limit. Accuracy is then over the honest devices.

    >>> class Silence(Attack):
    ...     def forge(self, payload, key):
    ...         return optax.tree.zeros_like(payload)
    >>> attack = Silence(num_devices=3, attackers=1)
    >>> [float(attack.change(jnp.ones(()), k, jax.random.key(0))) for k in range(3)]
    [1.0, 1.0, 0.0]
    """

    wideband = True
    forges: ClassVar[bool] = False  # whether `forge` changes payloads at all
    relabels: ClassVar[bool] = False  # and so needs classes

    num_devices: int = static()
    attackers: int

    def forge(self, payload: Values, key: PRNGKeyArray) -> Values:
        """What an attacker sends in place of its payload."""
        return payload

    def relabel(
        self, labels: Int[np.ndarray, "*shape"], num_classes: int
    ) -> Int[np.ndarray, "*shape"]:
        """The labels that an attacker takes for the true ones, from the offline phase on."""
        return labels

    def change(self, payload: Values, device: Int[Array, ""], key: PRNGKeyArray) -> Values:
        return optax.tree.where(self.is_made_by(device), self.forge(payload, key), payload)

    def is_made_by(self, device: Devices) -> Devices:
        """Whether a device attacks, or which of several do."""
        return device >= self.num_devices - self.attackers

    def unforged(self, meant: Message, sent: Values) -> Values:
        """What devices take as sent. An attacker that believed its forgery could diverge alone."""
        if not self.forges:
            return sent
        attacks = self.is_made_by(meant.seats.numbers(self.num_devices))
        return jax.vmap(optax.tree.where)(attacks, meant.values, sent)

    def check_run(self, run: RunInfo) -> None:
        if (attackers := run.settings["attackers"]) >= len(run.sizes):
            raise InputError(
                f"attackers is {attackers}, and num_devices is {len(run.sizes)}, so no honest "
                "device is left to score. Give fewer attackers."
            )

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        """The attackers are the last devices, and other settings go by a device's number too."""
        found, count = {}, len(run.sizes)
        if not self or not self.attackers:
            return {}
        traits = {"samples_per_device": np.array(run.sizes, float)}
        if "path_loss_db" in run.changed & run.read:
            traits["path_loss_db"] = path_gains(run.settings["path_loss_db"], count)
        for name, values in traits.items():
            ratio = values[-self.attackers :].mean() / values[: -self.attackers].mean()
            if not 1 / 2 <= ratio <= 2:
                what = "path gain" if name == "path_loss_db" else "examples"
                found[f"attackers' {what}"] = (
                    f"The attackers are the last devices, and have {ratio:.2g} times the {what} "
                    f"of the others, so the attack is {'weaker' if ratio < 1 else 'stronger'} than "
                    f"their number says. Give {name} for each device, in the order that you mean."
                )
        return found

    def run_suspects(self, run: RunInfo) -> list[str]:
        return [f"Lower {run.given('attackers')}, or change aggregator."] if self else []


class NoAttack(Absent, Attack):
    """Every device is honest."""

    num_devices: int = static(default=0)
    attackers: int = static(default=0)


class _Scaled(Attack):
    forges = True

    attack_scale: float = setting(1.0, "The size of a forged payload, s", low=0, high=1e12)


class SignFlip(_Scaled):
    """Sends −s x in place of x."""

    def forge(self, payload: Values, key: PRNGKeyArray) -> Values:
        return optax.tree.scale(-self.attack_scale, payload)


class Noise(_Scaled):
    """Sends an independent N(0, s²) draw in place of each entry."""

    def forge(self, payload: Values, key: PRNGKeyArray) -> Values:
        noise = optax.tree.random_like(key, payload, dtype=jnp.float32)
        return optax.tree.scale(self.attack_scale, noise)


class LabelFlip(Attack):
    """Follows the protocol, but takes label t of L for L − 1 − t."""

    relabels = True

    def relabel(
        self, labels: Int[np.ndarray, "*shape"], num_classes: int
    ) -> Int[np.ndarray, "*shape"]:
        return num_classes - 1 - labels
