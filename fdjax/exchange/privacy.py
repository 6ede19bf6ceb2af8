"""Clipping with Gaussian noise, and the exact privacy that it gives."""

import math

import jax.numpy as jnp
import optax
from jaxtyping import Array, Int, PRNGKeyArray
from scipy import optimize, special

from fdjax.core.parts import Absent, InputError, RunInfo, Values
from fdjax.exchange.sending import SenderStep

_LEAST_NOISE = 1e-150


class Privacy(SenderStep):
    """A step that limits what a payload gives away."""

    def spent(self, rounds: int) -> float | None:
        """μ² of the one Gaussian mechanism that so many rounds are. It adds up over runs."""
        return None


class NoPrivacy(Absent, Privacy):
    """Payloads are sent as they are."""


class Clipping(Privacy):
    """Sends x min(1, C / ‖x‖), where the norm is that of the whole payload."""

    wideband = True

    clip_norm: float

    def change(self, payload: Values, device: Int[Array, ""], key: PRNGKeyArray) -> Values:
        shrink = self.clip_norm / jnp.maximum(optax.tree.norm(payload), self.clip_norm)
        return optax.tree.scale(shrink, payload)

    def run_suspects(self, run: RunInfo) -> list[str]:
        return [f"Raise {run.given('clip_norm')}, if payloads are far larger."]


class GaussianMechanism(Clipping):
    """Clips, and adds N(0, (z C)²) to each entry."""

    noise_multiplier: float

    def change(self, payload: Values, device: Int[Array, ""], key: PRNGKeyArray) -> Values:
        noise = optax.tree.random_like(key, payload, dtype=jnp.float32)
        clipped = super().change(payload, device, key)
        return optax.tree.add_scale(clipped, self.noise_multiplier * self.clip_norm, noise)

    def spent(self, rounds: int) -> float:
        return rounds / self.noise_multiplier / self.noise_multiplier

    def check_run(self, run: RunInfo) -> None:
        if self.noise_multiplier < _LEAST_NOISE:
            raise InputError(
                f"{run.given('noise_multiplier')} hides nothing, and its ε is too large for a "
                f"number. Give 0 for no noise, or at least {_LEAST_NOISE:g}."
            )

    def run_suspects(self, run: RunInfo) -> list[str]:
        return [f"Lower {run.given('noise_multiplier', 'clip_norm')}, whose product is the noise."]


def gaussian_epsilon(spent: float, delta: float) -> float:
    """The least ε at which a Gaussian mechanism with μ² = `spent` is (ε, δ)-private.

    R rounds are one such mechanism for a device's presence, with μ = √R / z (Dong, Roth and Su,
    arXiv 1905.02383), for which δ = Φ(μ/2 − ε/μ) − e^ε Φ(−μ/2 − ε/μ) exactly.
    """
    mu = math.sqrt(spent)

    def excess(t: float) -> float:
        """With t = ε/μ − μ/2, the second term needs no e^ε, which would overflow."""
        second = math.exp(-t * t / 2) * special.erfcx((t + mu) / math.sqrt(2)) / 2
        return float(special.ndtr(-t) - second) - delta

    if excess(least := max(-mu / 2, -40)) <= 0:
        return 0.0
    return mu * (optimize.brentq(excess, least, 40, xtol=1e-14) + mu / 2)


def privacy(norm: float | None = None, multiplier: float = 0) -> Privacy:
    """The step for a clipping norm and a noise multiplier."""
    if not multiplier:
        return NoPrivacy() if norm is None else Clipping(clip_norm=norm)
    if norm is None:
        raise InputError(
            f"noise_multiplier is {multiplier:g}, and nothing is clipped, so no noise can hide a "
            "device. Give clip_norm, in units of which the noise is measured."
        )
    return GaussianMechanism(clip_norm=norm, noise_multiplier=multiplier)
