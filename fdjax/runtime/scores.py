"""Which scores a run has, and on which examples each is taken."""

from collections.abc import Sequence
from typing import NamedTuple

import jax

from fdjax.config.settings import resolve
from fdjax.core import InputError, label, unnamed
from fdjax.core.measures import ERRORS, GAP, METRICS, SCORES, Measure, placed
from fdjax.runtime.metrics import Metric
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.building.start import outline
from fdjax.simulation.testing import servers_model


class Score(NamedTuple):
    """A measure of a model's outputs."""

    place: str  # test, validation, personal, server, or training
    measure: Measure


def scores(run: Blueprint, metrics: Sequence[Metric]) -> dict[str, Score]:
    """All that an evaluation measures, by column. The task's main score is the first."""
    own = {name: Metric(name, of, None).measure for name, of in run.task.scores.items()}
    own |= {n: own[n]._replace(less_is_better=True) for n in own if n in run.task.less_is_better}
    main = next(iter(own.values()))
    worst = [each for each in (SCORES | ERRORS).values() if each.of is main.of]
    found = {each.name: Score("test", each) for each in (main, *worst, *own.values())}
    if resolve(run.config)["validation_fraction"]:
        found[f"validation_{main.name}"] = Score("validation", placed("validation", main))
    for metric in metrics:
        if metric.name in found:
            raise InputError(f"This run has a score {metric.name} anyway. Rename the metric.")
        found[metric.name] = _asked(metric, run, own)
    return found


def has_own_tests(run: Blueprint) -> bool:
    """Whether the devices are the data's owners, and some of those have test examples."""
    owners = run.dataset.test_owners
    if owners is None or unnamed(run.config.partition) != "natural":
        return False
    return bool(((owners >= 0) & (owners < len(run.sizes))).any())


def with_a_servers_model(run: Blueprint) -> tuple[Blueprint, str]:
    """The run with a server that follows its own replies, if it needs to, or else why it cannot."""
    if run.site.graph:
        return run, "a graph has no server"
    protocol, name, state = run.parts.protocol, label(run.config.protocol), outline(run)
    if jax.eval_shape(servers_model, state.protocol, state.server, None) is not None:
        return run, ""
    if not (protocol.moves_only_by_reply and run.parts.uplink):
        return run, f"protocol {name} has no model at the server, or names none in `server_model`"
    if "batch_stats" in protocol.learner.network.shapes[1] and run.config.batch_stats == "local":
        return run, "the server's model has no batch statistics unless batch_stats=shared"
    receiver = run.parts.receiver.replace(follows=True)
    return run._replace(parts=run.parts._replace(receiver=receiver)), ""


def _asked(metric: Metric, run: Blueprint, own: dict[str, Measure]) -> Score:
    task, has_classes = label(resolve(run.config)["task"]), run.task.has_classes
    if metric.function:
        if metric.measure in METRICS.values() and not has_classes:
            raise InputError(f"metric {metric.name} needs classes. With task {task}, leave it out.")
        return Score("test", metric.measure)
    if metric.name == GAP.name:
        if task != "regression" or unnamed(run.config.loss) != "cross_entropy":
            raise InputError(
                f"metric {GAP.name} is the distance from the least-squares optimum. Give "
                "task=regression and no loss, as with dataset=least_squares."
            )
        return Score("training", GAP)
    place, _, name = metric.name.partition("_")
    if name not in own:
        raise InputError(
            f"metric {metric.name} needs a score called {name}, and task {task} has none. Give "
            f"{' or '.join(f'{place}_{each}' for each in own)}."
        )
    if place == "personal" and not (has_classes or has_own_tests(run)):
        raise InputError(
            f"metric {metric.name} needs each device's own test examples, since there are no "
            "classes to weight. Give partition=natural, and data that says who holds what."
        )
    return Score(place, placed(place, own[name]))
