"""The devices' side of the uplink: who sends, and what becomes of a payload before the link."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Int, PRNGKeyArray

from fdjax.core import logs
from fdjax.core.parts import Condition, InputError, Node, Values, kinds, setting
from fdjax.exchange.attacks import Attack, NoAttack
from fdjax.exchange.flow import Message, Plan, World
from fdjax.exchange.privacy import Privacy, privacy
from fdjax.exchange.scheduling import Scheduler
from fdjax.exchange.sending import NoStep, SenderStep
from fdjax.radio.channel import Channel

_SCHEDULING = 3  # its number among the steps
_SCHEDULES = Condition("a schedule", lambda given: given["scheduling"] != "all")
_ATTACKED = Condition("attackers", lambda given: given["attackers"] > 0)
_NOISY = Condition("a noise_multiplier", lambda given: given["noise_multiplier"] > 0)


class Signs(SenderStep):
    """Makes signs again of what other steps have made of signs."""

    wideband = True

    def change(self, payload: Values, device: Int[Array, ""], key: PRNGKeyArray) -> Values:
        return jax.tree.map(jnp.sign, payload)


class Senders(Node):
    """A chain of steps. With none that does anything, it is absent itself."""

    sender_step: SenderStep = NoStep()
    privacy: Privacy = privacy()
    attack: Attack = NoAttack()
    scheduling: SenderStep = NoStep()
    signs: SenderStep = NoStep()

    def __bool__(self) -> bool:
        return bool(self.steps)

    @property
    def steps(self) -> dict[int, SenderStep]:
        """The steps in order, each by a number that fixes its random draws."""
        steps = self.sender_step, self.privacy, self.attack, self.scheduling, self.signs
        return {number: step for number, step in enumerate(steps) if step}

    def called(self, round_: Int[Array, ""], key: PRNGKeyArray) -> Int[Array, " scheduled"]:
        """Those whom `schedule` would choose, for a scheduler that `calls_by_number`."""
        assert isinstance(self.scheduling, Scheduler)
        return jnp.sort(self.scheduling.called(round_, jax.random.fold_in(key, _SCHEDULING)))

    def schedule(self, world: World) -> Plan:
        """Who trains and sends. Each step chooses among those that the earlier ones left."""
        plan = world.present
        if plan.seats.devices is not None:  # they were `called`
            return plan
        for number, step in self.steps.items():
            key = jax.random.fold_in(world.scheduling, number)
            channel = _seen_by(step, world.up, plan)
            chosen = _as_flags(step, step.schedule(channel, world.round, key), channel)
            most = self.scheduling.most_devices_training or len(chosen)
            plan = plan.replace(weight=plan.weight * chosen, count=plan.count * chosen, most=most)
        return plan

    def sender_steps(self, message: Message, world: World) -> Message:
        """The message once each step has changed it, and then said who is to send."""
        choosing, seats = [], message.seats
        for number, step in self.steps.items():
            devices = seats.numbers(len(message.weight))
            key = jax.random.fold_in(world.sending, number)
            keys = jax.random.split(key, seats.everyone(len(devices)) + 1)
            change = jax.vmap(logs.of_a_device, (0, None, 0, 0, 0))
            changed = change(
                message.weight, step.change, message.values, devices, keys[1 + devices]
            )
            message = message._replace(values=changed).silenced()
            choosing.append((seats.narrowed(step), keys[0]))
        for step, key in choosing:  # after all changes, so no choice sees behind the privacy noise
            channel = _seen_by(step, world.up, message)
            chosen = _as_flags(step, step.select(message.values, channel, key), channel)
            weight, count = message.weight * chosen, message.count * chosen
            message = message._replace(weight=weight, count=count).silenced()
        return message


def senders(
    sends_signs: bool,
    sender_step: SenderStep = setting("none", "What a device does to its payload before the link"),
    scheduling: SenderStep = setting("all", "Which devices send in a round", when=_SCHEDULES),
    attackers: int = setting(0, "Devices that attack; they are the last", low=0, label="Attackers"),
    attack: Attack = setting("sign_flip", "What the attackers do", when=_ATTACKED),
    clip_norm: float | None = setting(
        None,
        "The largest norm of a payload, C",
        kind=kinds.optional(kinds.real(1e-12, 1e12), "none"),
        label="Clipping norm, C",
    ),
    noise_multiplier: float = setting(
        0.0,
        "Standard deviation of each device's privacy noise, in units of C",
        low=0,
        high=1e12,
        label="Noise multiplier, z",
    ),
    privacy_delta: float = setting(
        1e-5, "The δ at which ε is reported", low=1e-100, high=1, when=_NOISY
    ),
) -> Senders:
    """The steps that the settings ask for."""
    chain = Senders(
        sender_step=sender_step,
        privacy=privacy(clip_norm, noise_multiplier),
        attack=attack if attackers else NoAttack(),
        scheduling=scheduling,
    )
    return chain.replace(signs=Signs()) if chain and sends_signs else chain


def _seen_by(step: SenderStep, channel: Channel, so_far: Plan | Message) -> Channel:
    """The channel in the form that a step takes, with those active who still have a weight."""
    channel = channel._replace(active=so_far.weight > 0)
    return channel if step.wideband else channel.narrowband()


def _as_flags(step: SenderStep, flags: ArrayLike, channel: Channel) -> Bool[Array, " devices"]:
    """What `schedule` or `select` returned. Broadcasting would hide a wrong shape."""
    flags = jnp.asarray(flags)
    if flags.shape != channel.active.shape or flags.dtype != bool:
        raise InputError(
            f"sender_step {type(step).__name__} chooses devices by {flags.dtype} of shape "
            f"{flags.shape}. Return True or False for each of the {len(channel.active)} devices."
        )
    return flags
