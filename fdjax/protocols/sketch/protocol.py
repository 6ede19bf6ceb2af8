"""fdjax's own scheme: devices share class means and blurred examples, all within T."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from fdjax.core import InputError, link_sides, setting, unnamed
from fdjax.core.gradients import no_gradient
from fdjax.core.parts import ByRow, Payload, RunInfo, Values, static
from fdjax.protocols.averaging import SHRUNK_MEAN, Averaging, ReplyInfo
from fdjax.protocols.base import Device, Protocol
from fdjax.protocols.sketch.examples import Local, Recipe, class_means, imagined, local_view
from fdjax.protocols.sketch.layout import Layout, Message, layout, lowest_cosines
from fdjax.protocols.sketch.memory import Knowledge
from fdjax.training.learner import Examples, Learner, Model

_SUITED_SIZES = 0.1, 2.0  # the inputs' root mean square, for which the amplitudes below are made
_UNIT_WEIGHT = 0.12  # the amplitude of a class's weight, in units of the norm of an input of ones
_MEANS_UP, _MEANS_DOWN = 0.6, 1.8  # amplitudes: going up, the means of K devices add
_LEGIBLE = 3  # standard deviations of the noise, below which a class's weight is ignored
_FEW_EXAMPLES = 12  # of a class on a device, up to which it was measured to help
_MOST_IMAGINED = 1024
_IMAGINING = 2**31 - 1  # folded into a device's key, clear of the numbers of its passes


class Memory(NamedTuple):
    """What a device keeps."""

    device: Int[Array, ""]
    round: Int[Array, ""]
    knowledge: Knowledge


class Sketch(Protocol):
    """Devices send the low frequencies of their data, uncoded, and train on what they receive.

    Class means add up over the air, a band of coefficients a round. The channel uses that are left
    carry sketches, for which devices take turns. A sketch is an example less its class's mean, so
    it gives a recognisable copy. There is no offline phase, and weights never leave a device.

    >>> import fdjax
    >>> config = fdjax.Config(preset="fair", model="linear", channel_uses=100)
    >>> fdjax.simulation.initial_state(config).protocol.uplink
    Payload(kind='logits', shape=(1, 198))
    """

    blends_inputs = True
    only_teaches = True
    needs_classes = True
    needs_every_reply = True

    num_devices: int = static()
    layout: Layout = static()
    recipe: Recipe = static(default=Recipe())
    common: float = static(default=0.3)  # the amplitude of what all classes' means share

    @property
    def uplink(self) -> Payload:
        return Payload("logits", (1, self.layout.size))

    @property
    def extra_examples(self) -> int:
        return min(self.learner.steps * self.learner.batch_size, _MOST_IMAGINED)

    def offline_reply(self, uploads: None, start: Model, key: PRNGKeyArray) -> tuple[Memory, None]:
        """Nothing is exchanged. A device knows only its own number."""
        empty = jax.vmap(lambda k: Memory(k, jnp.int32(0), Knowledge.empty(self.layout)))
        return empty(jnp.arange(self.num_devices)), None

    def train(
        self, device: Device, examples: Examples, key: PRNGKeyArray
    ) -> tuple[Device, Float[Array, "1 size"], Float[Array, ""]]:
        learner, count = self.learner, self.extra_examples
        basis = jnp.asarray(lowest_cosines(learner.network.input_shape, self.layout.coefficients))
        local = local_view(examples, basis, self.layout.classes)
        means = class_means(device.memory.knowledge, local, self.num_devices, self.recipe)
        drawing, mixing = jax.random.split(jax.random.fold_in(key, _IMAGINING))
        inputs, labels, weight = imagined(
            device.memory.knowledge, local, means, self.recipe, count, drawing
        )
        why = "protocol Sketch, whose devices draw their examples by chance from what they heard."
        inputs = no_gradient(inputs, weight, f"{why} Give another protocol.")
        own = learner.order_of(examples, key, learner.steps)
        others = len(examples.labels) + jnp.arange(own.size).reshape(own.shape) % count
        is_own = jax.random.bernoulli(mixing, examples.size / (examples.size + weight), own.shape)
        model, loss = learner.fit(
            device.model,
            inputs=jnp.concatenate(
                [examples.inputs, inputs.reshape(count, *examples.inputs.shape[1:])]
            ),
            targets=learner.targets(jnp.concatenate([examples.labels, labels])),
            order=jnp.where(is_own, own, others),
            key=key,
        )
        message = self._message(device.memory, local, means)
        return device._replace(model=model), message.packed(), loss

    def serve(
        self, server: None, mean: Float[Array, "1 size"], count: ByRow
    ) -> tuple[None, Float[Array, "1 size"]]:
        """Take the mean of all classes out of each one's sum, and pass all else on, noise and all.

        The weights that were sent average to 1, so their mean is the gain of the whole uplink.
        """
        message = self.layout.unpacked(mean)
        rows = _with_common(message.means, 1 / self.common) / _MEANS_UP
        gain = rows[:, 0].mean() / self._unit_weight
        undo = jnp.where(gain == 0, 0, 1 / gain)
        weights, sums = jnp.split(undo * rows, [1], 1)
        centre = sums.mean(0, keepdims=True)
        residues = sums - weights / self._unit_weight * centre
        means = [weights - weights.mean(), residues + self.common * centre]
        of_silence = jnp.where(self._for_sketches, self.num_devices, undo * _MEANS_DOWN / _MEANS_UP)
        reply = Message(
            of_silence * message.silence,
            _MEANS_DOWN * jnp.concatenate(means, 1),
            self.num_devices * message.sketches,
        )
        return server, reply.packed()

    def absorb(
        self, device: Device, sent: Values, reply: Float[Array, "1 size"], news: ReplyInfo
    ) -> Device:
        memory, message = device.memory, self.layout.unpacked(reply)
        excess, rows = jnp.split(message.means / _MEANS_DOWN, [1], 1)
        weights = message.means.any() + excess / self._unit_weight
        shared = rows.mean(0, keepdims=True)
        noise = (message.silence**2).mean(where=~self._for_sketches) / _MEANS_DOWN**2
        weights *= weights > _LEGIBLE * jnp.sqrt(noise) / self._unit_weight
        knowledge = memory.knowledge.with_means(
            self._band(memory.round),
            weights,
            sums=rows - shared + weights * shared / self.common,
            noise=noise,
        )
        if self.layout.sketches:
            knowledge = knowledge.with_sketches(memory.round, *self._read(message, memory))
        return device._replace(memory=Memory(memory.device, memory.round + 1, knowledge))

    def run_notices(self, run: RunInfo) -> dict[str, str]:
        found = {**super().run_notices(run), SHRUNK_MEAN: ""}  # it undoes the uplink's gain
        if (each := np.mean(run.sizes) / self.layout.classes) > _FEW_EXAMPLES:
            found["enough data"] = (
                f"Devices have {each:,.0f} examples a class, and Sketch is made for about 6. It "
                f"still helps at {_FEW_EXAMPLES}, and from twice that it ends below learning "
                "alone. Compare it with IL, or give protocol=Slices."
            )
        (least, most), size = _SUITED_SIZES, np.sqrt(np.square(run.inputs(), dtype=float).mean())
        if not least <= size <= most and set(link_sides(run.settings["link"])) != {"I"}:
            found["unsuited inputs"] = (
                f"The inputs have a root mean square of {size:.3g}, and protocol Sketch divides "
                f"its power for inputs of {least:g} to {most:g}, so noise may drown the class "
                "means. Multiply the inputs by a fixed number, or give input_scale=standard, which "
                "is marked as uncharged."
            )
        return found

    def _read(self, message: Message, memory: Memory) -> tuple[Array, Array, Array, Array]:
        """The sketches' values, labels and noise, and which of them are the others' and legible.

        A sender's unknown gain shows in the height of its labels.
        """
        noise = (message.silence**2).mean(where=self._for_sketches)
        labels, values = jnp.split(message.sketches, [self.layout.classes], 1)
        senders = self._turns(memory.round) % self.num_devices
        same = senders[:, None] == senders[None]
        height = (same * labels.max(1)[None]).sum(1) / same.sum(1)
        tallest_noise = math.sqrt(2 * math.log(self.layout.classes)) + 1  # in standard deviations
        legible = (height > tallest_noise * jnp.sqrt(noise)) & (senders != memory.device)
        height = jnp.where(legible, height, 1)
        return (
            legible[:, None] * values / height[:, None],
            labels.argmax(1).astype(jnp.int32),
            noise / height**2,
            legible,
        )

    def _message(
        self, memory: Memory, local: Local, means: Float[Array, "classes size"]
    ) -> Message:
        band = local.means @ local.basis[self._band(memory.round)].T
        rows = jnp.pad(band, ((0, 0), (1, 0)), constant_values=self._unit_weight)
        sums = _with_common((local.counts / local.counts.mean())[:, None] * rows, self.common)

        turn, sender = jnp.divmod(self._turns(memory.round), self.num_devices)
        inputs, labels = local.inputs[turn % local.size], local.labels[turn % local.size]
        pulses = local.label_height * self.learner.one_hot(labels)
        sketches = jnp.concatenate([pulses, (inputs - means[labels]) @ local.basis.T], 1)
        own = jnp.where((sender == memory.device)[:, None], sketches, 0)
        return Message(jnp.zeros(self.layout.silent, jnp.float32), _MEANS_UP * sums, own)

    @property
    def _unit_weight(self) -> float:
        return _UNIT_WEIGHT * math.sqrt(math.prod(self.learner.network.input_shape))

    @property
    def _for_sketches(self) -> Bool[Array, " silent"]:
        """The silent entries that the server scales like sketches. The others follow the means."""
        return (jnp.arange(self.layout.silent) % 2 == 1) & (self.layout.sketches > 0)

    def _band(self, round_: Int[Array, ""]) -> Int[Array, " band"]:
        """Which of the means' coefficients a round carries."""
        return (round_ * self.layout.band + jnp.arange(self.layout.band)) % self.layout.coefficients

    def _turns(self, round_: Int[Array, ""]) -> Int[Array, " sketches"]:
        """The numbers of a round's sketches. Sketch i is device i mod K's example i div K."""
        return round_ * self.layout.sketches + jnp.arange(self.layout.sketches)


def _with_common(rows: Float[Array, "classes n"], factor: float) -> Float[Array, "classes n"]:
    """Scale the mean of the rows, which is most of their energy and tells no classes apart."""
    return rows + (factor - 1) * rows.mean(0, keepdims=True)


def sketch(
    learner: Learner,
    averaging: Averaging,
    link: object,
    num_devices: int,
    channel_uses: int,
    channel_uses_down: int,
    snr_up_db: float,
    snr_down_db: float,
    sketch_content: str = setting(
        "examples",
        "What is shared: class means and examples, or means alone",
        choices=["examples", "means"],
    ),
) -> Sketch:
    """The protocol, laid out for a run's T and SNR. In its turn, a device has K times its power."""
    if "D" in map(unnamed, link_sides(link)):
        raise InputError(
            "protocol Sketch sends uncoded values, and a digital link would drop most of them. "
            "Give link=A-A, or I for either direction."
        )
    snr = 1 / (10 ** (-snr_up_db / 10) / num_devices + 10 ** (-snr_down_db / 10))
    network, uses = learner.network, min(channel_uses, channel_uses_down)
    chosen = layout(
        network.input_shape, network.num_classes, uses, snr, sketch_content == "examples"
    )
    return Sketch(learner=learner, averaging=averaging, num_devices=num_devices, layout=chosen)
