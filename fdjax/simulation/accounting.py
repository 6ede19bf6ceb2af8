"""What a run gives away: its privacy, and all that it makes known outside the channel."""

import numpy as np

from fdjax.core import label, uncharged
from fdjax.exchange.privacy import gaussian_epsilon
from fdjax.protocols.base import tells_labels
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.building.dealing import checksum, deal
from fdjax.simulation.keeping import read_losses


def epsilon(run: Blueprint) -> float | None:
    """ε at `privacy_delta`, for all its rounds and its start's. None if there is no guarantee."""
    total = spent(run)
    return None if total is None else gaussian_epsilon(total, run.config.privacy_delta)


def spent(run: Blueprint) -> float | None:
    """μ² of the one Gaussian mechanism that the run and those before it are."""
    own = run.parts.senders.privacy.spent(run.config.rounds)
    if own is None or leak(run):
        return None
    return own + ((run.start and run.start.origin and run.start.origin.spent) or 0)


def leak(run: Blueprint) -> str:
    """The notice for a run that has privacy noise, and still no guarantee. Empty for others."""
    protocol, name = run.parts.protocol, label(run.config.protocol)
    if (own := run.parts.senders.privacy.spent(run.config.rounds)) is None:
        return ""
    if protocol.offline_values[0] or protocol.shares_examples_offline:
        what, remedy = f"the offline phase of {name} hands over data", "Use a protocol without one"
    elif run.config.weighting == "samples":
        what, remedy = "each device tells how many examples it has", "Give weighting=equal"
    elif read_losses(run.parts):
        what, remedy = "each device tells its training loss", "Leave out `reads_losses`"
    elif run.parts.receiver.gossips and not protocol.moves_only_by_reply:
        what = f"gossip sends whole models, in which {name} keeps training of its own"
        remedy = "Give topology=star, or a protocol that `moves_only_by_reply`"
    elif tells_labels(protocol):
        what, remedy = "each device tells which labels it holds", "Give averaging=all"
    else:
        return _leak_of_the_start(run, own)
    return f"epsilon is left empty, because {what}, with no noise. {remedy}."


def origin_of(run: Blueprint, accuracy: float | None) -> dict[str, object]:
    """The fields of `Origin` that are kept with this run's models."""
    earlier, protocol = run.start and run.start.origin, run.parts.protocol
    has_own_statistics = any(cohort.network.shapes[1] for cohort in run.parts.cohorts)
    began_local = bool(earlier and earlier.are_local)
    return {
        "seeds": [*(earlier.seeds if earlier else ()), run.config.seed],
        "spent": (total := spent(run)),
        "dealt": "" if total is None else _dealt(run),
        "are_local": not protocol.moves_only_by_reply or has_own_statistics or began_local,
        "accuracy": accuracy,
        "data": run.dataset.checksum,
    }


def _dealt(run: Blueprint) -> str:
    return checksum([np.sort(share) for share in deal(run.config, run.dataset)])


def _leak_of_the_start(run: Blueprint, own: float) -> str:
    if run.start is None or (origin := run.start.origin) is None:
        return ""
    alone = gaussian_epsilon(own, run.config.privacy_delta)
    longer = "Raise that run's rounds instead"
    if origin.spent is None:
        why = "comes from a run that has no ε"
        remedy = f"If that never saw the devices' data, ε is {alone:.4g}. Or else make it private"
    elif run.config.seed in origin.seeds:
        why = f"comes from a run with seed={run.config.seed}, and the same noise can be subtracted"
        remedy = f"{longer}, or give another seed"
    elif (origin.data, origin.dealt) != (run.dataset.checksum, _dealt(run)):
        why = "comes from a run whose devices held other examples, as they do under another seed"
        remedy = f"{longer}, or give partition=natural. This run alone has ε = {alone:.4g}"
    elif origin.are_local and list(origin.owners) != list(range(len(run.sizes))):
        why = "gives devices a model that another has trained without noise"
        remedy = "Give each its own, as start=result does"
    elif origin.are_local and run.parts.receiver.gossips:
        why = "has models that were trained without noise, and gossip sends them whole"
        remedy = "Give topology=star"
    else:
        return ""
    return f"epsilon is left empty, because start {why}. {remedy}."


def uncharged_items(run: Blueprint) -> set[str]:
    """What its parts, its start and its data use that is not charged to T."""
    pooled = "standard" in (run.config.input_scale, run.dataset.input_scale)
    uses = {
        uncharged.START: run.start is not None,
        uncharged.LOSSES: read_losses(run.parts),
        uncharged.STATISTICS: pooled or run.config.missing == "mean",
    }
    of_parts = (part.uncharged_items(info) for part, info in run.asked())
    return {item for item, used in uses.items() if used}.union(*of_parts)
