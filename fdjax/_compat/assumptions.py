"""What a sweep loses because a user's class overrides a method and declares nothing about it."""

from collections.abc import Sequence

from fdjax._compat.subclasses import assumed
from fdjax.core import label, tell, uncharged
from fdjax.protocols.federated import FederatedLearning, vector_of
from fdjax.simulation.accounting import leak, uncharged_items
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.building.learning import workload
from fdjax.simulation.cohorts import form_cohorts

_MARKS = {
    "rows_follow_labels": uncharged.LABELS,
    "reads_holds": uncharged.LABELS,
    "counts_follow_labels": uncharged.COUNTS,
    "selects_by_payload": uncharged.SELECTION,
}


def mention_compiling(runs: Sequence[Blueprint]) -> None:
    """Say so if an assumption has a sweep compile more often."""
    unpadded = [run for run in runs if "accepts_padding" in _assumed(run)]
    if (shapes := _shapes(unpadded, pad=False)) > _shapes(unpadded, pad=True):
        tell(
            f"protocol {label(unpadded[0].config.protocol)} is compiled for {shapes} sizes of "
            "device, which is slow. If its methods allow for padding, set `accepts_padding = True`."
        )


def assumptions(run: Blueprint) -> dict[str, str]:
    """A notice of what each assumption costs this run's result, and how to declare otherwise."""
    costs = _costs(run) if (unsaid := _assumed(run)) else {}
    return {unsaid[n]: f"{costs[n]}, since {unsaid[n]}" for n in unsaid if n in costs}


def _assumed(run: Blueprint) -> dict[str, str]:
    return {name: why for part, _ in run.asked() for name, why in assumed(part)}


def _shapes(runs: Sequence[Blueprint], pad: bool) -> int:
    """For how many sizes of device training is compiled."""
    found = set()
    for run in runs:
        networks = [run.parts.cohorts[0].network] * len(run.sizes)
        cohorts = form_cohorts(networks, run.sizes, workload(run.config, run.sizes), pad)
        found |= {(cohort.capacity, cohort.steps) for cohort in cohorts}
    return len(found)


def _costs(run: Blueprint) -> dict[str, str]:
    """By declaration, what its cautious value costs this run."""
    protocol, items = run.parts.protocol, uncharged_items(run)
    costs = {
        name: f"A run is marked † for {item}" for name, item in _MARKS.items() if item in items
    }
    if leak(run) and not protocol.offline_values[0]:
        costs["shares_examples_offline"] = "A run has no epsilon"
    if (
        isinstance(protocol, FederatedLearning)
        and (vector := vector_of(protocol)).sent != vector.moves
    ):
        costs["sends_frozen_weights"] = f"All {vector.size:,} weights are sent, frozen ones too"
    return costs
