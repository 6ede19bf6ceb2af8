"""One round as a pure function: the one place where protocols meet links."""

from fdjax.simulation.assembly import initial_state
from fdjax.simulation.round import step

__all__ = ["initial_state", "step"]
