"""A reflecting surface. One controller sets its phases, the server's beam, and who sends."""

import jax
import jax.numpy as jnp

import fdjax


class Surface(fdjax.radio.Fading):
    """A weak direct path to each of four antennas, and one more by each element."""

    elements: int = fdjax.static(default=16)
    paths: jax.Array = fdjax.state(lambda s: jnp.zeros((s.num_devices, 4, 1 + s.elements)) + 0j)

    def advance(self, keys, round_):
        paths = jax.random.normal(keys[0], self.paths.shape, jnp.complex64)
        paths /= (1 + self.elements) ** 0.5
        down = jax.random.normal(keys[1], (self.num_devices,), jnp.complex64)
        return self.replace(paths=paths), jnp.stack([paths[:, 0].sum(1), down])

    def steered(self, gains, own):
        return gains.at[0].set(jnp.einsum("a,kae,e->k", own["beam"], self.paths, own["phases"]))


class Joint(fdjax.exchange.Controller):
    """Turns the beam and the phases in turn towards the chosen, and chooses the strongest."""

    chosen: int = fdjax.static(default=3)

    def decide(self, view):
        paths = view.fading.paths
        works, phases = jnp.ones(len(paths), bool), jnp.ones(paths.shape[2], jnp.complex64)
        for _ in range(4):
            beam = jnp.linalg.svd(works[:, None] * (paths @ phases))[2][0].conj()
            through = jnp.einsum("a,kae->ke", beam, paths)
            uphill = (works * (through @ phases)) @ through.conj()
            phases = jnp.exp(1j * jnp.angle(uphill / uphill[0]))  # the direct path has no phase
            works = jnp.argsort(jnp.argsort(-abs(through @ phases))) < self.chosen
        return self, fdjax.exchange.Decision(works=works, own={"beam": beam, "phases": phases})
