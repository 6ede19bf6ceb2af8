"""One round as a pure function: the one place where protocols meet links.

Read `round`, then `state`, `devices`, `stages` and `building`.
"""

from fdjax.simulation.building.start import initial_state
from fdjax.simulation.fields import with_fields
from fdjax.simulation.neighbourhood import graph
from fdjax.simulation.rolling import rollout
from fdjax.simulation.round import step
from fdjax.simulation.testing import predict

__all__ = ["graph", "initial_state", "predict", "rollout", "step", "with_fields"]
