"""One-bit aggregation: the channel itself counts the devices' votes on each sign."""

from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from fdjax.core.gradients import no_gradient
from fdjax.core.parts import Condition, InputError, Payload, RunInfo, setting, static
from fdjax.core.settings.declaring import built_in
from fdjax.links.base import Delivery, Link
from fdjax.radio import Channel, Scaling, from_symbols, multiple_access, to_symbols
from fdjax.radio.band import steered
from fdjax.radio.beamforming import Beamformer, Optimized, beamformer_setting
from fdjax.radio.channel import counter_phase, energy
from fdjax.radio.power import threshold_setting
from fdjax.radio.truncation import Truncated

# Each sign's margin in favour of +1, who was heard, and the energy that each device spent.
Poll = tuple[Float[Array, " signs"], Bool[Array, " devices"], Float[Array, " devices"]]

_ONLY_SIGNS = "the uplink V, which carries only signs. Give link=A-I or A-A, and protocol=FL."


class Vote(Link):
    """An uplink that delivers the winning sign of each entry. An entry of zero abstains.

    Each sign is sent once, at the power P a use. If they do not all fit in T, a slice is sent that
    moves on every round, and the estimate is 0 outside it.
    """

    wideband = True
    divides_by_rows = False

    signs: int = static()  # in a round's slice
    channel_uses: int
    beamformer: Beamformer = Optimized()
    position: int = 0  # where the next slice starts

    def poll(self, votes: Float[Array, "devices signs"], channel: Channel) -> Poll:
        """Send votes of +1, −1 or 0 over the channel."""
        raise NotImplementedError

    def uplink(
        self, payloads: Float[Array, "devices *shape"], channel: Channel
    ) -> tuple[Self, Delivery]:
        entries = payloads.reshape(len(payloads), -1)
        places = (jnp.arange(self.signs) + self.position) % entries.shape[1]
        votes = jnp.sign(entries[:, places]) * channel.active[:, None]
        margin, heard, spent = self.poll(votes, channel)

        def in_place(values: Float[Array, " signs"]) -> Float[Array, "*shape"]:
            return jnp.zeros_like(entries[0]).at[places].set(values).reshape(payloads.shape[1:])

        winners, sent = in_place(jnp.sign(margin)), jax.vmap(in_place)(votes * heard[:, None])
        winners, sent = no_gradient((winners, sent), (entries, margin), _ONLY_SIGNS)
        link = self.replace(position=(self.position + self.signs) % entries.shape[1])
        return link, Delivery(
            winners, sent, heard, kept=self.signs, power=spent / self.channel_uses
        )

    def check_run(self, run: RunInfo) -> None:
        if not run.sends_signs:
            raise InputError(
                f"The uplink V carries only signs, and protocol {run.name('protocol')} needs the "
                "values. Give protocol=SignSGD, or another uplink. A protocol of yours that reads "
                "only the signs of the mean can set `sends_signs = True`."
            )
        if run.settings["weighting"] == "samples":
            raise InputError(
                "The uplink V gives each device one vote, so weighting=samples cannot be honoured. "
                "Give weighting=equal, or another uplink."
            )


class CoherentVote(Vote):
    """Signs go as 4-QAM by truncated inversion (Zhu, Du, Gündüz and Huang, arXiv 2001.05713).

    The server takes the sign of the sum. If i votes for +1 and j for −1 arrive, each with the
    power ρ, then P(−1) = Q((i − j) √ρ).
    """

    may_be_compacted = True

    power_control: Truncated

    def signal_length(self, payload: Payload) -> int:
        return self.signs

    def poll(self, votes: Float[Array, "devices signs"], channel: Channel) -> Poll:
        codewords = votes / 2**0.5
        symbols = to_symbols(codewords)
        band = steered(channel, self.beamformer, symbols.shape[1])
        limit = jnp.sqrt(channel.power) * channel.active
        amplitude = band.amplitudes(self.power_control, symbols, limit, Scaling().assumed(limit, 1))
        received, spent = band.multiple_access(amplitude * counter_phase(band.gain), codewords)
        return from_symbols(received, self.signs), band.anywhere(amplitude > 0), spent


class FskVote(Vote):
    """A vote puts the energy 2P on one of two uses, and the server compares their energies.

    No one knows the channel (Şahin, Everette and Hoque, arXiv 2111.01850). Each vote has a random
    phase, so that no two devices cancel all round long. With i votes for +1 and j for −1, one
    antenna and Rayleigh fading, P(−1) = (2Pj + 1) / (2P(i + j) + 2).
    """

    def signal_length(self, payload: Payload) -> int:
        return 4 * self.signs

    def poll(self, votes: Float[Array, "devices signs"], channel: Channel) -> Poll:
        noise, phases = jax.random.split(channel.key)
        turns = jax.random.uniform(phases, votes.shape, jnp.float32)
        tones = jnp.sqrt(2 * channel.power) * jnp.exp(2j * jnp.pi * turns)
        pairs = jnp.stack([tones * (votes > 0), tones * (votes < 0)], axis=-1)
        signals = pairs.reshape(len(votes), -1)
        received = multiple_access(signals, channel._replace(key=noise))
        in_favour, against = energy(received.reshape(self.signs, 2, -1)).T  # over all antennas
        return in_favour - against, channel.active, energy(signals)


_COHERENT = Condition(
    "power_control inversion or truncated, or a coherent vote",
    lambda given: given["vote"] == "coherent",
)


def vote(
    payload: Payload,
    direction: str,
    channel_uses: int,
    vote: str = setting("coherent", "How signs are sent and counted", choices=["coherent", "fsk"]),
    inversion_threshold: float = threshold_setting(when=_COHERENT),
    beamformer: Beamformer = beamformer_setting(_COHERENT.holds),
    takes_what_it_needs: bool = built_in(),
) -> Vote:
    """A vote on as many signs as fit: two a channel use if it is coherent, and else one in two."""
    if direction != "up":
        raise InputError(
            "link has V as its downlink, and a vote needs many senders. Give it as the uplink, "
            "as in V-D, V-A or V-I."
        )
    if vote == "coherent":
        return CoherentVote(
            signs=min(payload.size, 2 * channel_uses),
            channel_uses=channel_uses,
            power_control=Truncated(inversion_threshold=inversion_threshold),
            beamformer=beamformer,
        )
    if takes_what_it_needs:
        channel_uses = 2 * payload.size
    if channel_uses < 2:
        raise InputError("channel_uses is 1, and vote=fsk takes two for a sign. Give at least 2.")
    signs = min(payload.size, channel_uses // 2)
    return FskVote(signs=signs, channel_uses=channel_uses, beamformer=beamformer)
