"""From a Config to a run's checked parts."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp

from fdjax.config.settings import Config
from fdjax.core.measures import BUDGETS, NEEDED
from fdjax.core.parts import InputError, described
from fdjax.core.settings.declaring import parameters
from fdjax.core.settings.loading import find
from fdjax.core.settings.naming import label
from fdjax.core.settings.tables import RARE, is_built_in
from fdjax.data.dataset import Dataset
from fdjax.exchange.receiver import receiver
from fdjax.exchange.scheduling import VERY_MANY, Sampled
from fdjax.exchange.senders import Senders, senders
from fdjax.exchange.weights import times
from fdjax.models.probing import traits
from fdjax.models.start import loaded
from fdjax.protocols.base import Protocol
from fdjax.protocols.public import UsesPublicExamples
from fdjax.simulation import footprint
from fdjax.simulation.building import dealing
from fdjax.simulation.building.blueprint import Blueprint, Parts
from fdjax.simulation.building.filling import Filler
from fdjax.simulation.building.first_models import check_start
from fdjax.simulation.building.hops import at_the_end, in_tiers, on_a_graph, started
from fdjax.simulation.building.learning import build_learner, build_networks, build_task, workload
from fdjax.simulation.building.linking import on_a_star
from fdjax.simulation.building.siting import Site, build_radio, sited
from fdjax.simulation.building.timing import primed, with_clock
from fdjax.simulation.cohorts import Cohort, form_cohorts
from fdjax.simulation.devices import blank_labels
from fdjax.simulation.keeping import initialised
from fdjax.topology.hop import fitted
from fdjax.training.learner import Learner


def build(config: Config, dataset: Dataset) -> Blueprint:
    """Make the parts that the settings name, and refuse what cannot work."""
    config = dealing.as_the_data_asks(config, dataset)
    filler = Filler(config)
    footprint.refuse_long_lists(config)
    filler.settings |= (site := sited(filler)).settings
    held = dealing.held(config, dataset, filler)
    shares = dealing.parted(held, config)[0]
    dealing.held_out_indices(config, dataset)
    sizes = dealing.sizes_of(shares)
    work, task = workload(config, sizes), build_task(filler)
    if work.has_epochs:  # components that ask for these get numbers
        filler = filler.within(local_steps=max(work.steps), batch_size=work.batch or max(sizes))
    networks = build_networks(filler, task, dataset)
    steps = filler.within(local_steps=max(work.steps))
    learner = build_learner(steps, task, networks[0], dataset.num_outputs)
    protocol = _protocol(filler, learner.replace(has_epochs=work.has_epochs))
    if isinstance(protocol, UsesPublicExamples):
        inputs = dealing.public(protocol.public_samples, config, dataset, held)
        protocol = protocol.replace(public_inputs=inputs)
    cohorts = form_cohorts(networks, sizes, work, pad=protocol.accepts_padding)
    _check_cohorts(config, protocol, cohorts)
    parts = Parts(protocol, build_radio(filler, site), cohorts=cohorts)
    parts = with_clock(filler, _with_exchange(filler, parts, site), networks, sizes, work)
    parts = initialised(parts)
    if start := loaded(config.start):
        dealing.refuse_too_many("start", len(start.entries), config)
        check_start(start, networks, sorted(cohort.members[0] for cohort in cohorts))
    dealt = "" if is_built_in("partition", config.partition) else dealing.checksum(held)
    derived = {name: filler.settings[name] for name in (*site.settings, *BUDGETS.values())}
    run = Blueprint(config, dataset, parts, sizes, dealt, start, filler.usage, site, derived)
    return _checked_and_fitted(run)


def _checked_and_fitted(run: Blueprint) -> Blueprint:
    """The run once all its parts have agreed to it, with those that are fitted to others."""
    config, parts = run.config, run.parts
    for part, info in run.asked():
        part.check_run(info)
    footprint.refuse_hopeless(run)
    optimizer = parts.receiver.optimizer.fitted(parts.protocol, label(config.protocol))
    parts = parts._replace(receiver=parts.receiver.replace(optimizer=optimizer))
    parts = primed(parts, config.seed, config.link)
    parts = started(parts._replace(uplink=fitted(parts.uplink, parts.radio)))
    _try_models(config, parts.protocol, parts.cohorts)  # last, since it compiles
    return run._replace(parts=parts)


def _protocol(filler: Filler, learner: Learner) -> Protocol:
    _refuse_fitting_to_no_budget(filler)
    protocol: Protocol = filler.part("protocol", learner=learner)
    if protocol.needs_classes and not learner.task.has_classes:
        raise InputError(
            f"protocol {label(filler.settings['protocol'])} works class by class, and task "
            f"{label(filler.settings['task'])} has no classes. Use FL, or FedMD, which distils on "
            "public examples."
        )
    return protocol


def _refuse_fitting_to_no_budget(filler: Filler) -> None:
    asked = parameters(find("protocol", filler.settings["protocol"]))
    for name in (name for name in BUDGETS.values() if filler.settings[name] == NEEDED):
        if name in asked:
            raise InputError(
                f"protocol {label(filler.settings['protocol'])} fits its payload to {name}, which "
                f"so cannot be '{NEEDED}'. Give a number."
            )


def _with_exchange(filler: Filler, parts: Parts, site: Site) -> Parts:
    """The parts with both links, and with what the settings put on either side of the uplink."""
    protocol, settings = parts.protocol, filler.settings
    if protocol.uplink is None or protocol.downlink is None:
        idle = {"radio", "exchange", "fading", "averaging", "cell"}
        filler.usage.parts.difference_update(
            [p for p in filler.usage.parts if p.split()[0] in idle]
        )
        return parts._replace(radio=parts.radio._replace(participation=None))
    if site.graph:
        parts = on_a_graph(filler, parts, site)
    elif site.edge_of is not None:
        parts = in_tiers(filler, parts, site)
    else:
        parts = on_a_star(filler, parts)
    filler = filler.within(payload=protocol.uplink)
    steps, server = filler.call(senders, sends_signs=protocol.sends_signs), filler.call(receiver)
    if steps.attack.relabels and not protocol.learner.task.has_classes:
        raise InputError(
            f"attack {label(settings['attack'])} changes classes, and task "
            f"{label(settings['task'])} has none. Give attack=sign_flip or noise."
        )
    if _is_sampled(filler, steps):
        filler.usage.parts.update(RARE)
        steps = steps.replace(scheduling=filler.call(Sampled))
    if not is_built_in("protocol", settings["protocol"]):  # tracing takes a moment
        _check_rows(label(settings["protocol"]), protocol, settings["weighting"] == "samples")
    return parts._replace(senders=steps, receiver=at_the_end(parts.uplink, server))


def _is_sampled(filler: Filler, steps: Senders) -> bool:
    """Whether a few are drawn from so many, all there, that a shuffle would take too long."""
    settings = filler.settings
    if settings["num_devices"] <= VERY_MANY or settings["scheduling"] != "random":
        return False
    are_all_there = settings["participation"] == 1 and not steps.sender_step
    are_all_there &= settings["late"] == "drop"
    return are_all_there and 10 * settings["scheduled"] <= settings["num_devices"]


def _check_cohorts(config: Config, protocol: Protocol, cohorts: Sequence[Cohort]) -> None:
    name, own = label(config.protocol), [cohort.fitted(protocol) for cohort in cohorts]
    mixed = len({cohort.network for cohort in cohorts}) > 1
    sends = [jax.tree.flatten((each.uplink, each.downlink)) for each in own]
    if mixed and (protocol.shares_weights or any(each != sends[0] for each in sends)):
        raise InputError(
            f"protocol {name} exchanges weights, or something else that depends on the model, and "
            f"the weights of different models ({label(config.model)}) cannot be averaged. Give one "
            "model, or a protocol that exchanges logits or nothing: FedMD, FD, HFD or IL."
        )
    differ = len({cohort.capacity for cohort in cohorts}) > 1
    if protocol.prepares_at_once and differ and not protocol.accepts_padding:
        raise InputError(
            f"protocol {name} has its own `prepare`, which takes all devices' examples in one "
            "array, and these devices differ in size. Write `offline_upload` and "
            "`offline_reply` instead, or allow for padding (the label −1) and set "
            "`accepts_padding = True`."
        )


def _try_models(config: Config, protocol: Protocol, cohorts: Sequence[Cohort]) -> None:
    tried = [traits(cohort.network) for cohort in cohorts]
    if protocol.blends_inputs and any(each.rounds_inputs for each in tried):
        raise InputError(
            f"protocol {label(config.protocol)} trains on blends of examples, and model "
            f"{label(config.model)} takes tokens, which cannot be blended. Use FD, FL or IL."
        )


def _check_rows(name: str, protocol: Protocol, by_samples: bool) -> None:
    """Refuse `holds` or `row_counts` that do not fit the rows of the payload."""
    leaves, structure = described(protocol.uplink)
    payload = structure.unflatten([jax.ShapeDtypeStruct(x.shape, "float32") for x in leaves])
    labels = blank_labels(protocol)
    held = jax.eval_shape(protocol.holds, labels)
    counts = jax.eval_shape(protocol.row_counts, labels) if by_samples else held
    try:
        jax.eval_shape(
            lambda h, c, x: times(jax.tree.map(jnp.multiply, h, c), x), held, counts, payload
        )
    except (TypeError, ValueError) as error:
        held, counts, payload = jax.tree.map(jnp.shape, (held, counts, payload))
        rows = f"`holds`, {held}, and `row_counts`, {counts}" if by_samples else f"`holds`, {held}"
        raise InputError(
            f"protocol {name} sends shapes {payload}, which do not fit its "
            f"{rows}. Return one entry for the whole payload, or one for each row, or a pytree "
            "like the payload's with either."
        ) from error
