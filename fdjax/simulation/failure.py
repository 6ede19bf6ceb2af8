"""Tells a run that has failed, and asks its parts why."""

import math

import numpy as np

from fdjax.config.catalogue import users_parts
from fdjax.core.parts import RunInfo
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.building.dealing import held_out_indices

_FALL = 0.1  # of accuracy, from the start or from the best test


def failure(run: Blueprint, ended: RunInfo) -> dict[str, str]:
    """The notice for a run that diverged, ended at chance, or got worse. Empty for any other."""
    if not (symptom := _symptom(run, ended)):
        return {}
    topic, what = symptom
    *firsts, learner = sorted(run.asked(ended), key=lambda each: _rank(run, *each))
    remedies = [text for part, info in firsts for text in part.run_suspects(info)]
    tables = dict.fromkeys(table for table, _ in users_parts(run.config.given))
    if theirs := [table for table in tables if not table.endswith("optimizer")]:  # they answer
        remedies.append(f"Look at your own {' and '.join(theirs)}.")
    remedies = list(dict.fromkeys([*remedies, *learner[0].run_suspects(learner[1])]))
    scheme = " ".join(map(ended.name, ["protocol", "link"][: 1 + ended.has_links]))
    return {topic: f"{scheme} {what}. What may help, the likeliest first: {' '.join(remedies)}"}


def _rank(run: Blueprint, part: object, told: RunInfo) -> tuple[bool, bool]:
    """What the user added comes before the links. Every run trains, so the learner is last."""
    return part is run.parts.protocol.learner, told.way is not None


def _symptom(run: Blueprint, ended: RunInfo) -> tuple[str, str] | None:
    """A topic, and what went wrong."""
    scores = ended.history[ended.score]
    if np.isnan(score := scores[-1]):
        return "diverged", f"diverged, and has no {ended.score}"
    labels = run.dataset.test_labels[held_out_indices(run.config, run.dataset)]
    first, last = ended.losses
    if ended.score == "mse" and score >= (chance := labels.astype(float).var(0).mean()) > 0:
        guess = f"where always giving the targets' mean scores {chance:.3g}"
        return "chance", f"ended with an mse of {score:.3g}, {guess}"
    if ended.score == "accuracy" and (found := _of_accuracy(run, scores, labels)):
        return found
    blind = math.log(run.dataset.num_classes) if run.task.has_classes else -math.inf
    if not ended.loss_held and last > blind:
        return "worse", f"ended with a training loss of {last:.3g}, and began with {first:.3g}"
    return None


def _of_accuracy(run: Blueprint, scores: np.ndarray, labels: np.ndarray) -> tuple[str, str] | None:
    if (score := scores[-1]) <= (chance := np.bincount(labels).max() / len(labels)) < 1:
        guess = f"where always giving the commonest label scores {chance:.1%}"
        return "chance", f"ended with an accuracy of {score:.1%}, {guess}"
    origin = run.start and run.start.origin
    before = [origin.accuracy] if origin and origin.data == run.dataset.checksum else []
    if score < (best := np.nanmax(np.array([*before, *scores], float))) - _FALL:
        return "worse", f"ended with an accuracy of {score:.1%}, and had {best:.1%} before"
    return None
