"""Which few of the devices send in a round."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from fdjax.core.gradients import with_caution
from fdjax.core.parts import InputError, RunInfo, Values, kinds, setting, static, uncharged
from fdjax.exchange.sending import SenderStep
from fdjax.kernels.random import permuted
from fdjax.radio.channel import Channel

VERY_MANY = 100_000  # up to so many devices, every draw is made for all of them
_FIXED_CHOICE = (
    "What is differentiated moves the priorities, and the gradient holds fixed who is scheduled. "
    "It can thus miss most of the effect."
)


class Scheduler(SenderStep):
    """Schedules the `scheduled` devices of highest `priority`, among those that are available.

    The server's mean is (1 / m) Σ_k x_k over those m, in place of the mean over all K in Section
    II-C of the paper. They share the uplink, and the others are not trained.

    >>> class WeakestFirst(Scheduler):
    ...     def priority(self, channel, round_, key):
    ...         return -jnp.abs(channel.estimate)
    >>> channel = Channel.known(jnp.array([3, 1, 2j]), jnp.array(1.0), jax.random.key(0))
    >>> WeakestFirst(num_devices=3, scheduled=2).schedule(channel, 0, channel.key).tolist()
    [False, True, True]
    """

    num_devices: int = static()
    scheduled: int = setting(
        None,
        "Devices that send in a round",
        kind=kinds.optional(kinds.integer(1), "none"),
        label="Devices scheduled per round",
        static=True,
    )

    spares_training: ClassVar[bool] = True  # whether the choice is made before the local phase
    calls_by_number: ClassVar[bool] = False  # whether `called` is its choice when all are there

    def __post_init__(self) -> None:
        if self.scheduled is None:
            raise InputError(
                "scheduling chooses some devices a round. Give their number: scheduled."
            )
        if self.scheduled > self.num_devices:
            raise InputError(
                f"scheduled is {self.scheduled}, and num_devices is {self.num_devices}. "
                "Schedule at most as many devices as there are."
            )

    @property
    def most_devices_sending(self) -> int:
        return self.scheduled

    @property
    def most_devices_training(self) -> int | None:
        return self.scheduled if self.spares_training else None

    def priority(
        self, channel: Channel, round_: Int[Array, ""], key: PRNGKeyArray
    ) -> Float[Array, " devices"]:
        """A number for each device. A tie goes to the lower device. Rounds count from 0."""
        raise NotImplementedError

    def called(self, round_: Int[Array, ""], key: PRNGKeyArray) -> Int[Array, " scheduled"]:
        """The devices' numbers, found in a time that does not grow with the population."""
        raise NotImplementedError

    def schedule(
        self, channel: Channel, round_: Int[Array, ""], key: PRNGKeyArray
    ) -> Bool[Array, " devices"]:
        priority = with_caution(self.priority(channel, round_, key), _FIXED_CHOICE)
        if jnp.iscomplexobj(priority):
            raise InputError(
                f"{type(self).__name__}.priority gives complex numbers, which have no order. Give "
                "real ones, such as jnp.abs(channel.estimate)."
            )
        return _highest(priority, channel.active, self.scheduled)

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        if self.scheduled < self.num_devices:
            return {}
        return run.no_effect("scheduling has no one to leave out", "scheduled", "num_devices")


class _Wideband(Scheduler):
    wideband = True


class Random(_Wideband):
    """A uniform sample without replacement, drawn afresh in every round."""

    def priority(
        self, channel: Channel, round_: Int[Array, ""], key: PRNGKeyArray
    ) -> Float[Array, " devices"]:
        return permuted(key, self.num_devices, jnp.arange(self.num_devices)).astype(jnp.float32)


class Sampled(_Wideband):
    """The same for a very large population: the first m distinct devices of independent draws.

    For m ≤ K / 10, the chance that 2m + 32 draws hold fewer is below 1e-20.
    """

    calls_by_number = True

    def called(self, round_: Int[Array, ""], key: PRNGKeyArray) -> Int[Array, " scheduled"]:
        draws = jax.random.randint(key, (2 * self.scheduled + 32,), 0, self.num_devices, jnp.int32)
        order = jnp.argsort(draws, stable=True)
        is_first = jnp.zeros(len(draws)).at[order].set(jnp.diff(draws[order], prepend=-1) > 0)
        return draws[jax.lax.top_k(is_first, self.scheduled)[1]]

    def schedule(
        self, channel: Channel, round_: Int[Array, ""], key: PRNGKeyArray
    ) -> Bool[Array, " devices"]:
        return jnp.zeros_like(channel.active).at[self.called(round_, key)].set(True)


class RoundRobin(_Wideband):
    """Round r takes m devices from r m on, modulo K. The next in line replaces an absent one."""

    calls_by_number = True

    def called(self, round_: Int[Array, ""], key: PRNGKeyArray) -> Int[Array, " scheduled"]:
        first = round_ % self.num_devices * self.scheduled
        return (first + jnp.arange(self.scheduled)) % self.num_devices

    def priority(
        self, channel: Channel, round_: Int[Array, ""], key: PRNGKeyArray
    ) -> Float[Array, " devices"]:
        first = round_ % self.num_devices * self.scheduled
        return -((jnp.arange(self.num_devices) - first) % self.num_devices).astype(jnp.float32)


class BestChannel(_Wideband):
    """The largest ‖ĥ_k‖² on the uplink, summed over subcarriers and antennas."""

    def priority(
        self, channel: Channel, round_: Int[Array, ""], key: PRNGKeyArray
    ) -> Float[Array, " devices"]:
        return (jnp.abs(channel.estimate) ** 2).reshape(self.num_devices, -1).sum(1)


class BestUpdate(_Wideband):
    """The largest ‖x_k‖. Every device has to train, and reports its norm free of charge."""

    spares_training = False

    def schedule(
        self, channel: Channel, round_: Int[Array, ""], key: PRNGKeyArray
    ) -> Bool[Array, " devices"]:
        return channel.active

    def select(
        self, payloads: Values, channel: Channel, key: PRNGKeyArray
    ) -> Bool[Array, " devices"]:
        norms = jax.vmap(optax.tree.norm)(payloads)
        # A payload that has diverged goes first, so that it cannot hide.
        return _highest(jnp.nan_to_num(norms, nan=jnp.inf), channel.active, self.scheduled)

    def check_run(self, run: RunInfo) -> None:
        if run.sends_signs:
            raise InputError(
                f"scheduling=best_update goes by norms, and protocol {run.name('protocol')} "
                "sends signs, whose norms are all alike. Give another scheduling."
            )

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        if run.settings["clip_norm"] is None or self.scheduled == self.num_devices:
            return super().run_notices(run)
        return {
            "levelled norms": "scheduling=best_update sees payloads after clipping and noise, so "
            "among those above clip_norm it chooses by rounding or by the noise. Raise clip_norm, "
            "or schedule otherwise."
        }

    def uncharged_items(self, run: RunInfo) -> set[str]:
        norms = {uncharged.NORMS} if self.scheduled < self.num_devices else set()
        return norms | super().uncharged_items(run)


def _highest(
    priority: Float[Array, " devices"], available: Bool[Array, " devices"], count: int
) -> Bool[Array, " devices"]:
    """To sort them all takes far longer. NaN counts as the least number, and −0 as 0."""
    if jnp.issubdtype(kind := jnp.result_type(priority), jnp.floating):
        priority = jnp.where(priority == 0, 0, jnp.fmax(priority, jnp.finfo(kind).min))
        chosen = jax.lax.top_k(jnp.where(available, priority, -jnp.inf), count)[1]
    else:  # whole numbers have no infinity
        chosen = jnp.lexsort((-priority, ~available))[:count]
    return jnp.zeros_like(available).at[chosen].set(True) & available
