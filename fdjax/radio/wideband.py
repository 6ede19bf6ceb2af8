"""Any fading law on many subcarriers and antennas."""

from collections.abc import Mapping
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, PyTree

from fdjax.core.parts import Footprint, InputError, RunInfo
from fdjax.core.settings.declaring import built_in
from fdjax.radio.fading import Fading, Measured, Wrapper

EXTENT = "subcarriers", "num_antennas", "num_devices"  # the settings that multiply the gains
_COPIES_OF_GAINS = 24  # in float32: both ways, with their keys, estimates and states


class Banded(Fading):
    """A law with a gain for each of the subcarriers and antennas that the settings ask for."""

    subcarriers: int = built_in(static=True)
    num_antennas: int = built_in(static=True)

    def independent(self) -> Fading:
        """The same law of each gain, with no correlation over time or the band."""
        raise NotImplementedError

    def run_memory(self, run: RunInfo) -> Mapping[str, Footprint]:
        further = self.num_devices * (self.subcarriers * self.num_antennas - 1)
        gains = Footprint(4 * _COPIES_OF_GAINS * further, EXTENT)
        return {"each device has a gain for each subcarrier and antenna": gains}


class Wideband(Banded, Wrapper):
    """Each subcarrier and antenna fades by its own copy of a law, with its own keys and state."""

    copies: Fading  # stacked on a leading axis

    @property
    def law(self) -> Fading:
        """The first copy, which has the distribution of all."""
        return jax.tree.map(lambda leaf: leaf[0], self.copies)

    def independent(self) -> Fading:
        return self.replace(copies=uncorrelated(self.copies))

    def steered(
        self, gains: Complex[Array, "2 devices subcarriers antennas"], own: PyTree
    ) -> Complex[Array, "2 devices subcarriers antennas"]:
        each = jax.vmap(lambda law, drawn: law.steered(drawn, own), (0, -1), -1)
        return each(self.copies, gains.reshape(2, self.num_devices, -1)).reshape(gains.shape)

    def advance(
        self, keys: Array, round_: ArrayLike
    ) -> tuple[Self, Complex[Array, "2 devices subcarriers antennas"]]:
        count = self.subcarriers * self.num_antennas
        own_keys = jax.vmap(lambda key: jax.random.split(key, count), out_axes=1)(keys)
        copies, gains = jax.vmap(lambda law, own: law.advance(own, round_))(self.copies, own_keys)
        if gains.size != count * 2 * self.num_devices:
            raise InputError(
                f"fading gives gains of shape {gains.shape[2:]}, and subcarriers and num_antennas "
                "repeat a law that gives one gain a device. Leave both at 1, or draw one a device."
            )
        # A law that ignores its key gives a broadcast, and XLA's CPU threads race in a sum of one.
        gains = jax.lax.optimization_barrier(gains)
        shape = (2, self.num_devices, self.subcarriers, self.num_antennas)
        return self.replace(copies=copies), jnp.moveaxis(gains, 0, -1).reshape(shape)


def widened(law: Fading, subcarriers: int, antennas: int) -> Fading:
    """The law with independent gains on so many subcarriers and antennas."""
    count = subcarriers * antennas
    if count == 1 or extent(law) == (subcarriers, antennas):
        return law
    if isinstance(law, Measured):
        raise InputError(
            "fading is a file with one gain a device and round, which says nothing of other "
            "subcarriers or antennas. Leave subcarriers and num_antennas at 1, or give a law."
        )
    copies = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (count, *np.shape(leaf))), law)
    return Wideband(
        num_devices=law.num_devices, copies=copies, subcarriers=subcarriers, num_antennas=antennas
    )


def extent(law: Fading) -> tuple[int, int]:
    """The subcarriers and the antennas that the settings gave a law."""
    if isinstance(law, Banded):
        return law.subcarriers, law.num_antennas
    return extent(law.law) if isinstance(law, Wrapper) else (1, 1)


def marginal(law: Fading) -> Fading:
    """The law of one gain in one round."""
    return marginal(law.law) if isinstance(law, Wrapper) else law


def unwrapped(law: Fading) -> Fading:
    """The law that was chosen, with its state. If it was `widened`, its copies are stacked."""
    if isinstance(law, Wideband):
        return unwrapped(law.copies)
    return unwrapped(law.law) if isinstance(law, Wrapper) else law


def uncorrelated(law: Fading) -> Fading:
    """The same law, drawn afresh in each round and on each subcarrier."""
    if isinstance(law, Banded):
        return law.independent()
    return uncorrelated(law.law) if isinstance(law, Wrapper) else law
