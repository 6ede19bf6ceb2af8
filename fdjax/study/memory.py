"""Estimates of the memory that a run needs, made without compiling or allocating anything."""

import math
from typing import NamedTuple

from fdjax.coding.projection import Projection
from fdjax.models.network import ACCELERATOR_CHUNK, CPU_CHUNK
from fdjax.simulation.assembly import Blueprint, projections_in
from fdjax.study.cpu import core_count

# Live float32 copies, as upper bounds that were checked against measured peaks.
_COPIES_OF_DATA = 3
_COPIES_OF_WEIGHTS = 5
_COPIES_OF_PAYLOAD = 12
_COPIES_OF_SIGNAL = 8


class Need(NamedTuple):
    """Bytes, by how they add up in a batch."""

    own: int  # for each run; sharding its devices divides this
    common: int  # once a batch: the test set, and on a CPU the models in flight
    projections: frozenset[Projection]  # once a batch each

    @property
    def shared(self) -> int:
        return self.common + sum(projection.nbytes for projection in self.projections)


def need(run: Blueprint, on_cpu: bool) -> Need:
    """What one run needs. An accelerator trains all devices at once, and a CPU one a core."""
    config, protocol = run.config, run.protocol
    network = protocol.learner.network
    example = math.prod(network.input_shape)
    tests = config.test_size or len(run.dataset.test_labels)

    at_rest = _COPIES_OF_DATA * (config.samples_per_device + protocol.extra_examples) * example
    at_rest += _COPIES_OF_WEIGHTS * network.size
    for payload, link in ((protocol.uplink, run.uplink), (protocol.downlink, run.downlink)):
        if payload is not None and link is not None:
            at_rest += _COPIES_OF_PAYLOAD * payload.size // 2
            at_rest += _COPIES_OF_SIGNAL * link.signal_length(payload) // 2

    batch = max(3 * config.batch_size, CPU_CHUNK if on_cpu else ACCELERATOR_CHUNK)
    in_flight = batch * network.activations + 2 * tests * network.num_classes
    in_flight += 4 * config.local_steps * config.batch_size

    own = config.num_devices * (at_rest + (0 if on_cpu else in_flight))
    common = 3 * tests * example + (core_count() * in_flight if on_cpu else 0)
    return Need(4 * own, 4 * common, frozenset(projections_in((run.uplink, run.downlink))))


def together(needs: list[Need]) -> Need:
    """What a batch of runs needs."""
    return Need(
        sum(each.own for each in needs),
        max(each.common for each in needs),
        frozenset().union(*(each.projections for each in needs)),
    )
