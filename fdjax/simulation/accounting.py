"""What a run gives away: its privacy, and all that it makes known outside the channel."""

from fdjax.core import label, uncharged
from fdjax.exchange.privacy import gaussian_epsilon
from fdjax.protocols.base import tells_labels
from fdjax.simulation.blueprint import Blueprint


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
    elif tells_labels(protocol):
        what, remedy = "each device tells which labels it holds", "Give averaging=all"
    else:
        return _leak_of_the_start(run, own)
    return f"epsilon is left empty, because {what}, with no noise. {remedy}."


def _leak_of_the_start(run: Blueprint, own: float) -> str:
    if run.start is None or run.start.origin is None:
        return ""
    origin, count = run.start.origin, len(run.start.entries)
    if origin.spent is not None and run.config.seed in origin.seeds:
        return (
            f"epsilon is left empty, because start comes from a run with seed={run.config.seed}, "
            "and noise that is drawn twice can be subtracted. Give another seed."
        )
    stay_with_their_devices = count in (1, len(run.sizes)) or not run.start.spread
    if origin.spent is not None and stay_with_their_devices:
        return ""
    alone = gaussian_epsilon(own, run.config.privacy_delta)
    return (
        "epsilon is left empty, because start comes from a run that has no ε for these devices. "
        f"If that never saw their data, ε is {alone:.4g}. Or else make both runs private, "
        "with the same num_devices."
    )


def uncharged_items(run: Blueprint) -> set[str]:
    """What its parts, its start and its data use that is not charged to T."""
    pooled = "standard" in (run.config.input_scale, run.dataset.input_scale)
    uses = {
        uncharged.START: run.start is not None,
        uncharged.STATISTICS: pooled or run.config.missing == "mean",
    }
    of_parts = (part.uncharged_items(info) for part, info in run.asked())
    return {item for item, used in uses.items() if used}.union(*of_parts)
