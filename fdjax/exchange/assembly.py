"""A run's choices on either side of the uplink."""

from fdjax.components.declaring import setting
from fdjax.exchange.aggregation import Aggregator
from fdjax.exchange.sending import SenderStep
from fdjax.node import Node, static


class Exchange(Node):
    """Payloads pass through the `steps` in order, then the link, then the `aggregator`."""

    steps: tuple[SenderStep, ...]
    aggregator: Aggregator
    by_samples: bool = static()


def exchange(
    weighting: str = setting(
        "equal",
        "Whether the mean weights devices equally, or by their examples",
        choices=["equal", "samples"],
    ),
    sender_step: SenderStep = setting("none", "What a device does to its payload before the link"),
    aggregator: Aggregator = setting("mean", "What the server makes of the payloads"),
) -> Exchange:
    """The exchange that the settings ask for. A step that does nothing costs nothing."""
    steps = tuple(step for step in [sender_step] if type(step) is not SenderStep)
    return Exchange(steps=steps, aggregator=aggregator, by_samples=weighting == "samples")
