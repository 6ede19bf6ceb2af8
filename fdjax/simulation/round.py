"""A round, as a plain composition of stages."""

from typing import Any

from fdjax.simulation import skipping, stages
from fdjax.simulation.executor import Executor
from fdjax.simulation.state import Info, State


def step(state: State, on: Executor = Executor()) -> tuple[State, Info]:
    """One round: train, send up, aggregate and serve, send down, absorb. It can be jitted.

    This is one global iteration of Section II of the paper. Device k trains and sends x_k, the
    server estimates (1 / K) Σ_k x_k, and each device uses its own copy of the reply.

    >>> import fdjax, jax
    >>> state = fdjax.simulation.initial_state(fdjax.Config(model="linear", link="I-I"))
    >>> state, info = jax.jit(fdjax.simulation.step)(state)
    >>> round(float(info.up.nmse), 9)
    0.0
    """

    def train(protocol: Any, *stacked: Any) -> Any:
        return skipping.train(on, exchange and exchange.scheduler, protocol, *stacked)

    def absorb(protocol: Any, *stacked: Any) -> Any:
        return on.run(stages.absorb, protocol, *stacked), None

    protocol, exchange, then = state.protocol, state.exchange, state.clock
    clock, keys, radio, channel_up, channel_down = on.run(stages.draw, then, state.radio)
    chosen = reply = up = down = None
    if exchange and exchange.steps:
        channel_up, chosen = on.run(stages.schedule, exchange, then, channel_up)
    active = None if radio.participation is None and chosen is None else channel_up.active
    own = state.devices, state.shards, state.own_steps
    devices, (losses, payloads, rows) = on.cohorts(train, state, own, (keys, active))
    if state.uplink is not None:
        sending = payloads, channel_up, chosen
        if exchange.steps:
            sending = on.run(stages.sender_steps, exchange, then, *sending)
        meant, (payloads, senders, chosen) = payloads, sending
        counts = rows.counts if exchange.by_samples else None
        uplink, (received, up) = on.link(stages.send_up, state.uplink, payloads, counts, senders)
        served = on.run(stages.serve, exchange, protocol, state.server, received, rows, chosen)
        exchange, server, reply, census = served
        downlink, (delivered, down) = on.link(stages.send_down, state.downlink, reply, channel_down)
        sent = received.sent
        if exchange.attack and exchange.attack.forges:
            sent = on.run(stages.unforged, exchange.attack, meant, sent)
        copies = sent, delivered.estimate, delivered.heard, census
        devices, _ = on.cohorts(absorb, state, (devices, state.own_steps), copies)
        state = state._replace(uplink=uplink, exchange=exchange, server=server, downlink=downlink)
    state = state._replace(clock=clock, devices=devices, radio=radio)
    weights = [each.model.weights for each in state.by_cohort(devices)]
    loss, finite = on.run(stages.summarise, channel_up.active, losses, (payloads, reply, weights))
    return state, Info(loss, finite, up, down)
