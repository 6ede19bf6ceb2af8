"""What a user should know, if a run's number would not mean what they think.

Most notices come from the parts. These are about the data, the models, and any link.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from fdjax.core.measures import BUDGETS, WAYS
from fdjax.core.parts import Rounds, RunInfo, label
from fdjax.data.notices import data_notices
from fdjax.data.preparation import Preparation
from fdjax.models.probing import traits
from fdjax.radio.cell import power_setting
from fdjax.radio.fading import far_from_unit_power
from fdjax.radio.wideband import extent, marginal
from fdjax.simulation.accounting import leak, spent
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.failure import failure
from fdjax.simulation.keeping import unchanging

_ROUNDING = 1e-3  # of an energy that is summed in float32
_FEWEST_BITS = 8  # an analog link whose capacity is less in a whole round carries only noise
_LISTED, _PARTS = 4, 12  # paths; and parts of a graph, and devices of each
_CHOOSERS = {"participation", "scheduling", "sender_step", "controller", "deadline_s", "wait_for"}
_CUTS = {"analog_sparsity", "inversion_threshold", "lasso_weight"}


def notices(
    run: Blueprint, history: Rounds | None = None, turns: np.ndarray | None = None
) -> dict[str, str]:
    """A message for each topic, with the cause and the setting to change.

    With no history, they are those that can be given before the run starts.
    """
    ended = run.info(history, turns)
    said: list[Mapping[str, str]] = [data_notices(run.dataset), _of_models(run), _of_the_start(run)]
    said += [_of_random_weights(run), unchanging(run.parts), _of_the_graph(run)]
    said += [{"leak": leak(run)}, far_from_unit_power(marginal(run.parts.radio.fading), ended)]
    if history:
        said += [failure(run, ended), *_of_links(run, ended)]
    said += [part.run_notices(info) for part, info in run.asked(ended)]
    muted = {topic for each in said for topic in each if not each[topic]}
    return {topic: each[topic] for each in said for topic in each if topic not in muted}


def _of_the_start(run: Blueprint) -> dict[str, str]:
    if run.start is None:
        return {}
    if (origin := run.start.origin) is None:
        assumed = (
            "epsilon covers this run alone, since fdjax does not know where start comes from. It "
            "holds only if start never saw the devices' data. To go on from a private run, give "
            "its Result, or FOLDER/RUN."
        )
        return {} if spent(run) is None else {"unknown start": assumed}
    found = {}
    if run.config.seed in origin.seeds:
        found["replayed draws"] = (
            f"start comes from a run with seed={run.config.seed}, and so this one meets the same "
            "fades, noise and order of examples again. Raise that run's rounds instead. Another "
            "seed gives new draws, and also deals the data anew."
        )
    then = tuple(origin.about["class_names"]), Preparation(**origin.about["preparation"])
    now = tuple(run.dataset.class_names), Preparation.of(run.dataset)
    for old, new, words in zip(then, now, ("other classes", "other scaling"), strict=True):
        if old != new:
            found[words] = (
                f"start was trained with {words}, so its weights do not mean here what they did. "
                "Unless that is meant, give the same dataset and input_scale."
            )
    return found


def _of_random_weights(run: Blueprint) -> dict[str, str]:
    """Those that a start does not cover, or that are frozen with no start at all."""
    if run.start is None:
        are_frozen = any(cohort.network.frozen for cohort in run.parts.cohorts)
        text = "There is no start, so the weights that trainable freezes keep their random values."
        return {"random weights": f"{text} To fine-tune, give a start."} if are_frozen else {}
    lacking: dict[str, None] = {}
    for cohort in run.parts.cohorts:  # new weights are expected among those that alone train
        network = cohort.network
        frozen = {"params": network.parted(network.variables["params"])[1]}
        wanted = frozen if network.frozen else network.variables
        lacking |= dict.fromkeys(run.start.lacking(cohort.members[0], wanted))
    if not lacking:
        return {}
    paths = ", ".join([*lacking][:_LISTED]) + f" and {len(lacking) - _LISTED} more" * (
        len(lacking) > _LISTED
    )
    fate = "begin as they would without it"
    if any(cohort.network.frozen for cohort in run.parts.cohorts):
        fate = "are frozen at random values. Add them to start or to trainable"
    return {"random weights": f"start does not cover {paths}, so those {fate}."}


def _of_the_graph(run: Blueprint) -> dict[str, str]:
    if not (run.site.graph and run.parts.uplink) or len(parts := run.site.graph.parts()) == 1:
        return {}

    def listed(texts: Sequence[object]) -> str:
        more = f" and {len(texts) - _PARTS:,} more" * (len(texts) > _PARTS)
        return ", ".join(map(str, texts[:_PARTS])) + more

    members = listed([f"[{listed(part.tolist())}]" for part in parts])
    raised = [name for name in ("edge_probability", "range_m") if name in run.usage.read]
    return {
        **dict.fromkeys(() if len(run.site.graph.senders) else ["silence"], ""),
        "graph in parts": f"The graph is not connected. Its {len(parts):,} parts never hear of "
        f"each other, and have the devices {members}. "
        + (f"Raise {raised[0]}, or give another seed." if raised else "Add edges between them."),
    }


def _of_models(run: Blueprint) -> dict[str, str]:
    found: dict[str, str] = {}
    config, networks = run.config, dict.fromkeys(cohort.network for cohort in run.parts.cohorts)
    for network in networks:
        tried = traits(network)
        found |= {topic: text for topic, text in tried.notices if _holds(topic, run)}
        if tried.blind_alone and config.batch_size == 1:
            found["batch norm"] = (
                f"With batch_size=1, model {label(config.model)} normalises each example by "
                "itself, so training never sees its input. Raise batch_size, or use group norm."
            )
        if config.batch_stats == "shared" and "batch_stats" not in network.shapes[1]:
            found["batch_stats"] = (
                f"model {label(config.model)} has no batch statistics, so batch_stats=shared has "
                "no effect on it."
            )
    if all(traits(network).rounds_inputs for network in networks):
        found["feature_scales"] = ""  # tokens have no scale
    return found


def _holds(topic: str, run: Blueprint) -> bool:
    """Only logits should not look like probabilities."""
    return run.task.has_classes or not topic.endswith("probabilities")


def _of_links(run: Blueprint, ended: RunInfo) -> list[dict[str, str]]:
    """After a silent uplink there is nothing to send down, so only the first is named.

    That is then why a run stayed at chance, and no other cause is looked for.
    """
    ways = [ended._replace(way=way) for way in WAYS if run.parts.uplink]
    antennas = extent(run.parts.radio.fading)[1]
    silences = [
        {"silence": text, "chance": ""} for info in ways if (text := _silence(info, antennas))
    ]
    return [*map(_overspending, ways), *silences[:1]]


def _silence(run: RunInfo, antennas: int) -> str:
    settings, way, devices = run.settings, str(run.way), len(run.sizes)
    uses, snr = BUDGETS[way], power_setting(settings, way)
    coherent = (devices**2 if way == "up" else 1) * antennas
    most_bits = settings[uses] * np.log2(1 + coherent * 10 ** (settings[f"snr_{way}_db"] / 10))
    drowned = run.link == "A" and bool(most_bits < _FEWEST_BITS)
    if run.history[f"arrived_{way}"].any() and not drowned:  # NaN, after diverging, counts as true
        return ""
    scheme = f"{run.name('protocol')} {run.name('link')}"
    if way == "up" and run.untrained == devices:
        choosers = sorted(_CHOOSERS & run.changed)
        return (
            f"With {run.given(*choosers)}, no device ever trained. Change {' or '.join(choosers)}."
        )
    if np.isnan(run.history[f"nmse_{way}"]).all() and not drowned:  # the payloads were zeros
        makers = ["sender_step", "optimizer", "clip_norm"] if way == "up" else ["aggregator"]
        makers = [name for name in makers if name in run.changed] or ["protocol"]
        sparse = ", and a digital uplink leaves most entries at zero" * (
            way == "down" and "aggregator" in makers and run._replace(way="up").link == "D"
        )
        return (
            f"The {way}link of {scheme} was only ever given zeros to send, so its devices did not "
            f"cooperate. They come of {run.given(*makers)}{sparse}. Change {' or '.join(makers)}."
        )
    remedy = f"Raise {uses} or {snr}"
    if run.link == "D":
        remedy += ", or lower quantization_bits"
    elif run.link in ("A", "V") and not drowned:
        remedy += ", or look at " + ", ".join(sorted(_CUTS & run.read) or ["fading"])
    elif not drowned:
        remedy = f"Look at the link {run.link}"
    if way == "up" and settings["participation"] * devices < 1:
        remedy = "Raise participation"
    return (
        f"Nothing{' but noise' * drowned} ever arrived over the {way}link of {scheme} at "
        f"{run.given(uses, snr)}, so its devices did not cooperate. {remedy}."
    )


def _overspending(run: RunInfo) -> dict[str, str]:
    way, found = str(run.way), {}
    name, uses, most = (
        f"{way}link {run.link}",
        run.history[f"uses_{way}"],
        run.settings[BUDGETS[way]],
    )
    most = np.nan_to_num(uses).max() if run.paced[WAYS.index(way)] else most
    if (taken := np.nan_to_num(uses).max()) > most * (1 + 1e-6):
        found[f"{name} uses"] = (
            f"The {name} took {taken:,.0f} channel uses in a round, and {BUDGETS[way]} is "
            f"{most:,}. Raise that, or send less, before you compare it with other links."
        )
    power = np.nan_to_num(run.history[f"most_energy_{way}"] / np.fmax(uses, most or 1)).max()
    if power > (limit := 10 ** (run.settings[f"snr_{way}_db"] / 10)) * (1 + _ROUNDING):
        found[f"{name} power"] = (
            f"The {name} sent with {power / limit:.3g} times the power that "
            f"{power_setting(run.settings, way)} allows, in a round. "
            "Scale each signal so that ‖x‖² ≤ channel.power × channel_uses."
        )
    return found
