"""A round, as a plain composition of stages."""

from collections.abc import Callable
from typing import Any

import jax

from fdjax.simulation import stages
from fdjax.simulation.state import Info, State

Stage = Callable[..., Any]


class Executor:
    """Says how stages are applied. This one applies them to one run, inside the caller's trace.

    A sweep passes its own, which compiles and batches each stage apart.
    """

    def run(self, stage: Stage, *arguments: Any) -> Any:
        """Apply a stage to a run."""
        return stage(*arguments)

    def link(self, stage: Stage, link: Any, *arguments: Any) -> Any:
        """Apply a stage that takes a link and returns it, with its outcome."""
        return stage(link, *arguments)

    def devices(self, stage: Stage, common: Any, stacked: Any, constant: Any = ()) -> Any:
        """Apply `stage(common, *stacked, *constant)` to each device of a run.

        `stacked` has a device axis, `common` belongs to the run, and `constant` to all runs.
        """
        return jax.vmap(lambda own: stage(common, *own, *constant))(stacked)


def step(state: State, on: Executor = Executor()) -> tuple[State, Info]:  # noqa: B008
    """One round: train, send up, serve, send down, absorb. It can be jitted and vmapped."""
    protocol, labels = state.protocol, state.shards.labels
    clock, keys, radio, channel_up, channel_down = on.run(stages.draw, state.clock, state.radio)
    devices, payloads, losses = on.devices(
        stages.train, protocol, (state.devices, state.shards, keys)
    )
    if radio.participation is not None:
        devices, payloads = on.run(stages.sit_out, channel_up, state.devices, devices, payloads)
    up = down = None
    if state.uplink is not None:
        uplink, (received, up) = on.link(stages.send_up, state.uplink, payloads, channel_up)
        server, reply = on.run(stages.serve, protocol, state.server, labels, received)
        downlink, (delivered, down) = on.link(stages.send_down, state.downlink, reply, channel_down)
        devices = on.run(stages.absorb, protocol, devices, labels, received, delivered)
        state = state._replace(uplink=uplink, server=server, downlink=downlink)
        payloads = payloads, reply
    loss, finite = on.run(stages.review, channel_up, losses, payloads, devices)
    return state._replace(clock=clock, devices=devices, radio=radio), Info(loss, finite, up, down)
