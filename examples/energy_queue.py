"""A controller that keeps each device's mean energy within a budget, by a Lyapunov queue."""

import jax
import jax.numpy as jnp

import fdjax


class EnergyQueue(fdjax.exchange.Controller):
    """A device works when its queue is short enough for its channel and the age of its update."""

    num_devices: int = fdjax.static()
    budget_j: float = fdjax.setting(1e-4, "Joules a round for each device, on average", low=1e-30)
    eagerness: float = fdjax.setting(1.0, "The weight of working against the queue, V", low=0)
    queue: jax.Array = fdjax.state(lambda self: jnp.zeros(self.num_devices))

    def decide(self, view):
        queue = jnp.maximum(self.queue + view.last.joules / self.budget_j - 1, 0)
        worth = jnp.log2(1 + view.snr / view.snr.mean()) * jnp.log(2 + view.last.age)
        fdjax.log("longest_queue", queue.max())
        works = queue <= self.eagerness * worth
        return self.replace(queue=queue), fdjax.exchange.Decision(works=works)
