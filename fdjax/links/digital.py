"""Digital transmission: compress, and send at a rate that a channel code allows."""

from collections.abc import Mapping
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray, PyTree

from fdjax.coding.compressors import Compressor, Sparsifier, best_fit, checked_costs, largest_fit
from fdjax.coding.quantize import quantize
from fdjax.coding.unbiased import Unbiased
from fdjax.core import logs
from fdjax.core.gradients import no_gradient
from fdjax.core.parts import (
    Condition,
    InputError,
    Payload,
    RunInfo,
    setting,
    static,
    uncharged,
    unnamed,
)
from fdjax.core.settings.declaring import built_in
from fdjax.links import advice
from fdjax.links.base import Accumulator, Delivery, Link, feedback_setting, timed, without_lost
from fdjax.radio.beamforming import Beamformer, Optimized, beamformer_setting
from fdjax.radio.capacity import (
    Allocation,
    Slots,
    beamed,
    by_quality,
    downlink_bits,
    equal,
    rate,
    summarised,
)
from fdjax.radio.channel import Channel
from fdjax.radio.codes import Code, code_for
from fdjax.radio.meter import charge
from fdjax.radio.timetable import Decision

Compressed = tuple[Array, Int[Array, ""], Float[Array, ""]]  # a message, its q and its bits

_STEPWISE = (
    "a digital link, whose bit budget and quantiser move in steps. Give an analog or an ideal link "
    "in its place, as in link=A-I, or write a Link with a smooth model of the quantiser."
)
_COMPRESSING, _LOSING = range(2)  # what a sender's keys are for


class Digital(Link):
    """Sections III-A and III-B of the paper, and packets that take as long as they need.

    A message fills its sender's share of a fixed T, however short it is.
    """

    wideband = True
    separates = True
    gives_one_copy = True
    fields_by_device = ("numbers", "memory")

    compressor: Compressor
    bits: int = static()
    allocation: Allocation = static()
    least_distortion: bool = static()  # or else the largest q that fits
    channel_uses: int
    accumulator: Accumulator
    beamformer: Beamformer = Optimized()  # of a downlink
    code: Code = Code()  # of an uplink
    takes_turns: bool = static(default=False)  # type: ignore[misc]
    shortest: float = static(default=0.0)  # of the messages, in bits, but for the paper's
    wanted: int | None = None  # the q to send, where there is no T
    numbers: Int[ArrayLike, " senders"] | None = None  # of the devices, if they need keys
    memory: PyTree = None  # the compressor's, by sender

    @property
    def paces_itself(self) -> bool:  # type: ignore[override]
        return self.wanted is not None

    @property
    def may_be_compacted(self) -> bool:  # type: ignore[override]
        """An allocation is a function, which declares this by an attribute."""
        function = getattr(self.allocation, "function", self.allocation)
        return getattr(function, "may_be_compacted", function in (equal, by_quality))

    def uplink(
        self, payloads: Float[Array, "devices *shape"], channel: Channel
    ) -> tuple[Self, Delivery]:
        slots = self._slots(channel)
        if self.paces_itself:
            longest = self._longest(payloads.shape[1:]) * channel.active
            budgets = jnp.where(jnp.isfinite(self._time(slots, longest)), longest, 0)
        else:
            budgets = self.code.bits(slots)
        owed, keys = self.accumulator.owed(payloads), self._keys(channel, _COMPRESSING)
        of_each = jax.vmap(lambda sends, *own: logs.of_a_device(sends, self._compressed, *own))
        (sent, kept, bits), memory = of_each(channel.active, owed, budgets, keys, self.memory)
        link = self.replace(accumulator=self.accumulator.keep(owed - sent), memory=memory)
        lost = self.code.lost(slots, self._keys(channel, _LOSING))
        if self.paces_itself:  # one whose rate is zero could never arrive, and does not begin
            needs, lost = self._time(slots, bits), (kept > 0) & lost | (budgets < longest)
            sent, needs = _stepwise((sent, needs), slots)
            delivery = Delivery(None, sent, kept > 0, bits, kept, lost=lost, on_air=needs)
            return link, without_lost(timed(delivery, channel.power, channel, self.takes_turns))
        uses = jnp.round(slots.share.sum() * self.channel_uses)
        mean, energy = sent.mean(0), (kept > 0) * channel.power * self.channel_uses
        mean = charge(mean, uses, energy * slots.share if self.takes_turns else energy)
        delivery = Delivery(mean, sent, kept > 0, bits, kept)
        if lost is False:
            return link, delivery
        lossy = delivery._replace(sent=_stepwise(sent, slots), lost=(kept > 0) & lost)
        return link, without_lost(lossy)

    def downlink(self, payload: Float[Array, "*shape"], channel: Channel) -> tuple[Self, Delivery]:
        devices = len(channel.gain)
        uses: ArrayLike = self.channel_uses
        if self.paces_itself:
            weakest = rate(beamed(channel, self.beamformer), channel.power).min()
            longest = self._longest(payload.shape)
            budget = jnp.where(jnp.isfinite(longest / weakest), longest, 0)
        else:
            budget = downlink_bits(channel, uses, self.beamformer)
        owed = self.accumulator.owed(payload[None])
        own = jax.tree.map(lambda x: x[0], (self._keys(channel, _COMPRESSING), self.memory))
        (sent, kept, bits), memory = self._compressed(owed[0], budget, *own)
        link = self.replace(
            accumulator=self.accumulator.keep(owed - sent[None]),
            memory=jax.tree.map(lambda x: x[None], memory),
        )
        if self.paces_itself:
            sent, uses = no_gradient(
                (sent, jnp.where(kept > 0, bits / weakest, 0)), weakest, _STEPWISE
            )
        received = charge(sent, uses, (kept > 0) * channel.power * uses)
        copies = jnp.broadcast_to(received, (devices, *sent.shape))
        return link, Delivery(copies, sent, jnp.full(devices, kept > 0), bits, kept)

    def compress(self, values: Float[Array, "*shape"], budget: Float[Array, ""]) -> Compressed:
        """The paper's message that fits a budget, its q, and its cost in bits."""
        assert isinstance(self.compressor, Sparsifier)
        costs = self.compressor.costs(values.shape, self.bits)
        if self.least_distortion:
            kept = best_fit(costs, budget, self.compressor.benefits(values, self.bits))
        else:
            kept = largest_fit(costs, budget)
        kept = kept if self.wanted is None else jnp.minimum(kept, self.wanted)
        message = quantize(self.compressor.sparsify(values, kept), self.bits)
        return no_gradient((message, kept, jnp.asarray(costs)[kept]), (values, budget), _STEPWISE)

    def run_notices(self, run: RunInfo) -> Mapping[str, str]:
        found = advice.silence(run, self.paces_itself)
        if not self.paces_itself:
            return found | advice.too_long(run, self.shortest, self.channel_uses)
        if self.takes_turns and "allocation" in run.changed:
            idle = "each sender's turn is as long as it needs, and allocation has no effect"
            found |= run.no_effect(idle, "multiple_access")
        return found | advice.endless_wait(run)

    def uncharged_items(self, run: RunInfo) -> set[str]:
        return {uncharged.LENGTHS} if self.least_distortion else set()

    def _compressed(
        self, values: Array, budget: Array, key: PRNGKeyArray | None, memory: PyTree
    ) -> tuple[Compressed, PyTree]:
        """The same of any compressor, with its sender's new memory."""
        if isinstance(self.compressor, Sparsifier) or key is None:
            return self.compress(values, budget), memory
        costs = checked_costs(self.compressor, values.shape, self.bits)
        q = largest_fit(costs, budget)
        q = q if self.wanted is None else jnp.minimum(q, self.wanted)
        made, silence = (
            self.compressor.compress(values, q, self.bits, key, memory),
            (jnp.zeros_like(values), memory),
        )
        if (found := jax.tree.map(jnp.shape, made)) != (shapes := jax.tree.map(jnp.shape, silence)):
            raise InputError(
                f"{type(self.compressor).__name__}.compress returns the shapes {found}. Return the "
                f"message and the memory, with the shapes that they came in: {shapes}."
            )
        message, memory = jax.tree.map(
            lambda new, old: jnp.where(q > 0, new, old).astype(old.dtype), made, silence
        )
        message = message, self.compressor.entries(values.shape, q), jnp.asarray(costs)[q]
        return no_gradient((message, memory), (values, budget, self.compressor), _STEPWISE)

    def _slots(self, channel: Channel) -> Slots:
        """As the controller shares the uplink, or else the allocation."""
        plan, uses = channel.plan or Decision(), None if self.paces_itself else self.channel_uses
        has_no_shares = self.takes_turns and self.paces_itself
        for name, is_refused in (("subcarriers", self.takes_turns), ("share", has_no_shares)):
            if is_refused and getattr(plan, name) is not None:
                raise InputError(
                    f"The controller sets {name}, and with multiple_access=tdma a sender has the "
                    f"whole band{' for as long as it needs' * has_no_shares}. Give "
                    f"multiple_access=fdma, or leave {name} out of the decision."
                )
        if plan.subcarriers is not None:
            own = jnp.asarray(plan.subcarriers) & channel.active[:, None]
            return Slots.side_by_side(channel, own.mean(1, jnp.float32), uses)._replace(
                subcarriers=own
            )
        if has_no_shares:
            share = channel.active.astype(jnp.float32)
        elif plan.share is not None:
            share = channel.active * plan.share
        else:
            share = self.allocation(summarised(channel, uses))
        if self.takes_turns:
            return Slots(channel, share, channel.power, uses)
        return Slots.side_by_side(channel, share, uses)

    def _longest(self, shape: tuple[int, ...]) -> Float[Array, ""]:
        """The bits of the message that is wanted."""
        return jnp.asarray(checked_costs(self.compressor, shape, self.bits))[self.wanted]

    def _time(self, slots: Slots, bits: Float[Array, " devices"]) -> Float[Array, " devices"]:
        """In uses of the whole band."""
        return jnp.where(bits > 0, self.code.uses(slots, bits) / slots.share, 0)

    def _keys(self, channel: Channel, purpose: int) -> Array | None:
        """By a device's number, so that they do not depend on who else has a row."""
        if self.numbers is None:
            return None
        key = jax.random.fold_in(channel.key, purpose)
        return jax.vmap(jax.random.fold_in, (None, 0))(key, self.numbers)


def _stepwise(results: PyTree, slots: Slots) -> PyTree:
    """Where no budget shows that they depend on the channel."""
    return no_gradient(results, (slots.channel.gain, slots.power, slots.share), _STEPWISE)


def _of_an_uplink(words: str = "", **choices: str) -> Condition:
    def holds(given: Mapping[str, Any]) -> bool:
        return given["direction"] == "up" and all(given[n] == choices[n] for n in choices)

    return Condition(f"a digital uplink{words}", holds)


def _keeps_a_fraction(given: Mapping[str, Any]) -> bool:
    is_sparse = unnamed(given["compressor"]) in ("auto", "top_k", "random_k")
    return given["takes_what_it_needs"] and is_sparse


def digital(
    payload: Payload,
    senders: int,
    direction: str,
    channel_uses: int,
    quantization_bits: int = setting(16, "Bits a value, b", low=1, high=32),
    allocation: Allocation = setting("equal", "How the uplink is shared", when=_of_an_uplink()),
    digital_q: str = setting(
        "largest", "Which q, of those that fit", choices=["largest", "least_distortion"]
    ),
    multiple_access: str = setting(
        "fdma",
        "Whether senders go at once or in turn",
        choices=["fdma", "tdma"],
        when=_of_an_uplink(),
    ),
    channel_code: str = setting(
        "capacity",
        "The uplink's code",
        choices=["capacity", "outage", "finite"],
        when=_of_an_uplink(),
    ),
    rate_bits: float = setting(
        1.0,
        "Bits a channel use, R, which are lost where capacity is less",
        low=1e-9,
        high=100,
        label="Rate, R (bits per channel use)",
        when=_of_an_uplink(" with channel_code=outage", channel_code="outage"),
    ),
    block_error_rate: float = setting(
        1e-3,
        "The share of packets that a short code loses",
        low=1e-12,
        high=0.5,
        when=_of_an_uplink(" with channel_code=finite", channel_code="finite"),
    ),
    compressor: Compressor = setting(
        "auto",
        "What a digital link makes of a payload; auto is the paper's",
        when=Condition("a digital link", lambda given: given["compressor"] != "auto"),
    ),
    keep_fraction: float = setting(
        0.01,
        "Share of the entries that is kept, where there is no T",
        low=1e-12,
        high=1,
        label="Share of entries kept",
        when=Condition(
            "a digital link with channel_uses=needed and compressor auto, top_k or random_k",
            _keeps_a_fraction,
        ),
    ),
    error_feedback: str = feedback_setting(),
    beamformer: Beamformer = beamformer_setting(lambda given: given["direction"] == "down"),
    takes_what_it_needs: bool = built_in(),
) -> Digital:
    """A digital link with nothing accumulated yet."""
    is_the_papers = isinstance(compressor, Sparsifier)
    if digital_q == "least_distortion" and not is_the_papers:
        raise InputError(
            "digital_q=least_distortion, which preset=tuned also sets, chooses among the paper's "
            "messages. Give digital_q=largest, or compressor=auto."
        )
    code = code_for(channel_code if direction == "up" else "capacity", rate_bits, block_error_rate)
    accumulator = Accumulator.empty(payload, senders, error_feedback, compressor.is_unbiased)
    if isinstance(compressor, Unbiased):
        compressor = compressor.replace(shrinks=accumulator.error is not None)
    shortest = 0.0
    if not is_the_papers:
        shortest = float(checked_costs(compressor, payload.shape, quantization_bits)[1:].min())
    sized = payload.shape, quantization_bits, keep_fraction
    first = jax.tree.map(
        lambda x: np.asarray(jnp.asarray(x)), compressor.first_memory(payload.shape)
    )
    return Digital(
        compressor=compressor,
        bits=quantization_bits,
        allocation=allocation,
        least_distortion=digital_q == "least_distortion",
        channel_uses=channel_uses,
        accumulator=accumulator,
        beamformer=beamformer,
        code=code,
        takes_turns=direction == "up" and multiple_access == "tdma",
        shortest=shortest,
        wanted=compressor.wanted(*sized) if takes_what_it_needs else None,
        numbers=np.arange(senders) if code.draws or not is_the_papers else None,
        memory=jax.tree.map(lambda x: np.broadcast_to(x, (senders, *x.shape)), first),
    )
