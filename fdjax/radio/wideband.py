"""Any fading law on many subcarriers and antennas."""

from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex

from fdjax.core.parts import Footprint, InputError, RunInfo, static
from fdjax.radio.fading import Correlated, Fading, Measured

EXTENT = "subcarriers", "num_antennas", "num_devices"  # the settings that multiply the gains
_COPIES_OF_GAINS = 24  # in float32: both ways, with their keys, estimates and states


class Wideband(Fading):
    """Each subcarrier and antenna fades by its own copy of a law, with its own keys and state."""

    copies: Fading  # stacked on a leading axis
    subcarriers: int = static()
    antennas: int = static()

    @property
    def law(self) -> Fading:
        """The first copy, which has the distribution of all."""
        return jax.tree.map(lambda leaf: leaf[0], self.copies)

    @property
    def mean_power(self) -> ArrayLike:
        return self.law.mean_power

    def run_memory(self, run: RunInfo) -> Mapping[str, Footprint]:
        further = self.num_devices * (self.subcarriers * self.antennas - 1)
        gains = Footprint(4 * _COPIES_OF_GAINS * further, EXTENT)
        return {"each device has a gain for each subcarrier and antenna": gains}

    def advance(
        self, keys: Array, round_: ArrayLike
    ) -> tuple[Self, Complex[Array, "2 devices subcarriers antennas"]]:
        count = self.subcarriers * self.antennas
        own_keys = jax.vmap(lambda key: jax.random.split(key, count), out_axes=1)(keys)
        copies, gains = jax.vmap(lambda law, own: law.advance(own, round_))(self.copies, own_keys)
        if gains.size != count * 2 * self.num_devices:
            raise InputError(
                f"fading gives gains of shape {gains.shape[2:]}, and subcarriers and num_antennas "
                "repeat a law that gives one gain a device. Leave both at 1, or draw one a device."
            )
        # A law that ignores its key gives a broadcast, and XLA's CPU threads race in a sum of one.
        gains = jax.lax.optimization_barrier(gains)
        shape = (2, self.num_devices, self.subcarriers, self.antennas)
        return self.replace(copies=copies), jnp.moveaxis(gains, 0, -1).reshape(shape)


def widened(law: Fading, subcarriers: int, antennas: int) -> Fading:
    """The law with independent gains on so many subcarriers and antennas."""
    count = subcarriers * antennas
    if count == 1:
        return law
    if isinstance(law, Measured):
        raise InputError(
            "fading is a file with one gain a device and round, which says nothing of other "
            "subcarriers or antennas. Leave subcarriers and num_antennas at 1, or give a law."
        )
    copies = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *np.shape(leaf))), law)
    return Wideband(
        num_devices=law.num_devices, copies=copies, subcarriers=subcarriers, antennas=antennas
    )


def extent(law: Fading) -> tuple[int, int]:
    """The subcarriers and the antennas that a law was `widened` to."""
    return (law.subcarriers, law.antennas) if isinstance(law, Wideband) else (1, 1)


def marginal(law: Fading) -> Fading:
    """The law of one gain in one round."""
    return marginal(law.law) if isinstance(law, Wideband | Correlated) else law


def uncorrelated(law: Fading) -> Fading:
    """The same law, drawn afresh in each round."""
    if isinstance(law, Wideband):
        return law.replace(copies=uncorrelated(law.copies))
    return law.law if isinstance(law, Correlated) else law
