"""The memory that a run needs on some hardware, estimated without compiling."""

import math
from typing import NamedTuple

from fdjax.coding.projection import Projection
from fdjax.core.compiling import nbytes
from fdjax.core.machine import core_count
from fdjax.core.measures import MEASURES
from fdjax.core.parts import Footprint, label, nodes_in
from fdjax.links.base import ROWS_UP
from fdjax.models.network import ACCELERATOR_CHUNK, CPU_CHUNK
from fdjax.runtime.whole import pace
from fdjax.simulation import footprint
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.building.compacting import obstacle
from fdjax.simulation.building.start import outline
from fdjax.simulation.footprint import OVERESTIMATE, SMALLER_MODEL, Causes, total
from fdjax.simulation.population import apart
from fdjax.simulation.testing import is_counted

# Live float32 copies, as upper bounds that were checked against measured peaks.
_COPIES_OF_TESTS = 3
_COPIES_OF_LOGITS = 3
_COPIES_AT_REST = 3  # of the state


class Need(NamedTuple):
    """Bytes, by how they add up in a batch."""

    own: int  # for each run; sharding its devices divides this
    common: int  # once a batch: the test set, and on a CPU the models in flight
    projections: frozenset[Projection]  # once a batch each

    @property
    def matrices(self) -> int:
        return sum(projection.nbytes for projection in self.projections)

    @property
    def shared(self) -> int:
        return self.common + self.matrices

    @property
    def total(self) -> int:
        return self.own + self.shared

    def scaled(self, factor: float) -> "Need":
        """With another size for all that is estimated. The projections' is exact."""
        return Need(math.ceil(factor * self.own), math.ceil(factor * self.common), self.projections)


def need(run: Blueprint, on_cpu: bool, keeps_logits: bool = False) -> Need:
    """What one run needs. On a CPU, whole rounds share nothing with the rest of their batch."""
    own, common = map(total, _own_and_common(run, on_cpu, keeps_logits))
    own, common = (own + common, 0) if on_cpu and pace(run).chunk else (own, common)
    return Need(own, common, _projections(run))


def causes(run: Blueprint, on_cpu: bool, keeps_logits: bool = False) -> Causes:
    """The same by cause, without the projections."""
    own, common = _own_and_common(run, on_cpu, keeps_logits)
    if ROWS_UP in own and run.training < len(run.sizes) and (why := obstacle(run)):
        rows = own.pop(ROWS_UP)._replace(otherwise="change that")
        own[f"the uplink has a row for every device, as {why}"] = rows
    return own | common


def least(run: Blueprint) -> Need:
    """What no compiler can save: the state, the projections, and the weights after training.

    Or a share of what the parts declare, if that is more.
    """
    example, cohorts = math.prod(run.dataset.train_inputs.shape[1:]), run.parts.cohorts
    trained = sum(min(len(c.members), run.training) * nbytes(c.network.shapes) for c in cohorts)
    own = max(total(_kept(run)) + trained, total(footprint.declared(run)) // OVERESTIMATE)
    return Need(own, 4 * run.tests * example, _projections(run))


def together(needs: list[Need]) -> Need:
    """What a batch of runs needs."""
    return Need(
        sum(each.own for each in needs),
        max(each.common for each in needs),
        frozenset().union(*(each.projections for each in needs)),
    )


def _own_and_common(run: Blueprint, on_cpu: bool, keeps_logits: bool) -> tuple[Causes, Causes]:
    working, example = footprint.at_work(run), math.prod(run.dataset.train_inputs.shape[1:])
    own = footprint.declared(run) | working
    # Where all devices train, their copies at work cover a state of the usual size.
    covered = total(working) if run.training == len(run.sizes) else 0
    for cause, each in _kept(run).items():
        own[cause] = each._replace(size=max(_COPIES_AT_REST * each.size - covered, 0))
    if keeps_logits or not is_counted(run.task):
        are_alike = all(map(all, run.parts.population.shared or [[False]]))
        models = len(run.parts.cohorts if are_alike else run.sizes)
        size = 4 * _COPIES_OF_LOGITS * models * run.tests * run.dataset.num_outputs
        own["metrics need each device's logits"] = Footprint(
            size, ("test_size", "num_devices"), "give a smaller test_size, or ask for no metrics"
        )
    tests = Footprint(4 * _COPIES_OF_TESTS * run.tests * example, ("test_size",))
    common = {"the test set is held whole": tests}
    if not on_cpu:
        return own | _in_flight(run, on_cpu), common
    history = Footprint(8 * len(MEASURES) * run.config.rounds, ("rounds",))
    return own | {"each round's measures are kept": history}, common | _in_flight(run, on_cpu)


def _in_flight(run: Blueprint, on_cpu: bool) -> Causes:
    """What training and testing make. An accelerator works on all devices at once, a CPU on few."""
    speed = pace(run)
    threads = min(speed.at_once or run.training, run.training) if speed.chunk else core_count()
    by_cohort = []
    for cohort in run.parts.cohorts:
        batch = max(3 * cohort.batch, CPU_CHUNK if on_cpu else ACCELERATOR_CHUNK)
        of_one = {
            "a step keeps the activations of its batch": Footprint(
                4 * batch * cohort.network.activations, ("batch_size", "model"), SMALLER_MODEL
            ),
            "a test makes the logits of all its examples": Footprint(
                8 * run.tests * cohort.network.num_classes, ("test_size",)
            ),
            footprint.ORDER: footprint.order(run, cohort),
        }
        count = threads if on_cpu else min(len(cohort.members), run.training)
        by_cohort.append({cause: each.times(count) for cause, each in of_one.items()})
    if on_cpu:
        return max(by_cohort, key=total)
    return {
        cause: Footprint(
            sum(own[cause].size for own in by_cohort),
            (*each.settings, run.info().counted_by(run.training)),
            each.otherwise,
        )
        for cause, each in by_cohort[0].items()
    }


def _kept(run: Blueprint) -> Causes:
    """The arrays of the first state."""
    state = outline(run)
    held = [apart(devices)[0] for devices in state.by_cohort(state.devices)]
    others = state.server, state.protocol, state.senders, state.receiver, state.downlink
    return {
        "each device has its own examples": Footprint(
            nbytes(state.shards), ("samples_per_device", "num_devices")
        ),
        "each device has a model of its own": Footprint(
            nbytes([(devices.model.weights, devices.model.stats) for devices in held]),
            ("model", "num_devices"),
            "give a protocol such as FL, with one start and a digital or ideal downlink",
        ),
        "each device keeps its optimiser's state": Footprint(
            nbytes([devices.model.optimizer_state for devices in held]),
            ("model", "num_devices"),
            "give optimizer=sgd",
        ),
        f"{label(run.config.protocol)} keeps a memory on each device": Footprint(
            nbytes([devices.memory for devices in held]),
            ("protocol", "num_devices"),
            "give a protocol that keeps none",
        ),
        "each device keeps what its uplink has left unsent": Footprint(
            nbytes(state.uplink),
            ("model", "num_devices"),
            "give an ideal uplink, or an analog one with channel_uses for all the payload and "
            "power_control full or optimal",
        ),
        "the server and the parts of the round keep arrays": Footprint(
            nbytes(others), ("protocol", "sender_step", "aggregator"), "give parts that keep less"
        ),
    }


def _projections(run: Blueprint) -> frozenset[Projection]:
    return frozenset(nodes_in((run.parts.uplink, run.parts.downlink), Projection))
