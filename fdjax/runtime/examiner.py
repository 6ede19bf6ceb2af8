"""Tests a batch's models: asks them on the accelerator, and scores their answers on the host."""

import functools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int, PyTree

from fdjax.core.measures import Measure
from fdjax.runtime.engine import Engine
from fdjax.runtime.metrics import Metric, needs_logits
from fdjax.runtime.scores import has_own_tests, scores
from fdjax.runtime.staged import Staged
from fdjax.simulation import testing
from fdjax.simulation.building import dealing
from fdjax.simulation.building.blueprint import Blueprint
from fdjax.simulation.state import State

Answers = dict[str, list[PyTree]]  # by place, and then by cohort with axes of runs and devices
ByDevice = Float[np.ndarray, " devices"]


class Examiner:
    """Knows the examples on which each of a batch's scores is taken."""

    def __init__(
        self, runs: Sequence[Blueprint], metrics: Sequence[Metric], engine: Engine
    ) -> None:
        self.scores, self._runs, self._engine = scores(runs[0], metrics), runs, engine
        self._data, self._keeps_logits = runs[0].dataset, needs_logits(metrics)
        self._members = [cohort.members for cohort in runs[0].parts.cohorts]
        self._places = {score.place for score in self.scores.values()}
        # Where each device has examples of its own: their indices, by place, run and device.
        self._own: dict[str, list[Sequence[Int[np.ndarray, " some"]]]] = {}
        if "validation" in self._places:
            self._own["validation"] = [validation for _, validation in self._shares]
        if "personal" in self._places and has_own_tests(runs[0]):
            order = self._data.test_order
            owners = np.asarray(self._data.test_owners)[order]
            ends = np.cumsum(np.bincount(owners + 1, minlength=len(runs[0].sizes) + 1))
            by_owner = np.split(order[owners.argsort(kind="stable")], ends)[1:]
            self._own["personal"] = [by_owner] * len(runs)
        self._test = dealing.held_out(runs[0].config, self._data)
        self._sets = self._placed()

    def ask(self, batch: State) -> Answers:
        """The models' answers, still on their way."""
        on, sets = Staged(engine=self._engine), self._sets
        found = {"test": testing.tested(on, batch, sets["test"], self._keeps_logits)}
        for place in self._own:
            found[place] = testing.answered_by_each(on, batch, sets[place])
        if "server" in self._places:
            found["server"] = testing.answered_by_the_server(on, batch, sets["test"])
        if "training" in self._places:
            found["training"] = testing.answered(on, batch, sets["training"])
        return found

    def scored(self, answers: Answers) -> dict[str, Float[np.ndarray, "runs devices"]]:
        """Each device's scores. The server's stands for all, and NaN for none."""
        found, devices = {}, sum(map(len, self._members))
        for name, (place, measure) in self.scores.items():
            found[name] = np.full((len(self._runs), devices), np.nan)
            by_cohort = answers.get(place, answers["test"])
            for members, own in zip(self._members, by_cohort, strict=False):
                columns = members if by_cohort[1:] else slice(None)
                for run, rows in enumerate(own):
                    found[name][run, columns] = self._score(place, measure, run, members, rows)
        return found

    def _score(
        self, place: str, measure: Measure, run: int, members: Sequence[int], rows: np.ndarray
    ) -> ByDevice:
        """For a cohort, or one for all of it. A row is logits, or a count of the right answers."""
        labels = np.asarray(self._test.labels)
        if rows.ndim == 1:
            return rows.astype(float) / len(labels)
        if place in self._own:
            labels = self._data.train_labels if place == "validation" else self._data.test_labels
            each = zip(rows, (self._own[place][run][k] for k in members), strict=True)
            return np.array([_taken(measure, row[: len(own)], labels[own]) for row, own in each])
        if place == "training":
            labels, least = self._optima[run]
            errors = np.array([_taken(measure, row[: len(labels)], labels) for row in rows])
            return labels.shape[1] / 2 * errors - least
        if place != "personal":
            return np.array([_taken(measure, row, labels) for row in rows])
        classes = np.unique(labels)
        by_class = [
            [_taken(measure, row[labels == c], labels[labels == c]) for c in classes]
            for row in rows
        ]
        own = (self._data.train_labels[self._shares[run][0][k]] for k in members)
        counts = np.array([np.bincount(each, minlength=classes[-1] + 1)[classes] for each in own])
        with np.errstate(invalid="ignore"):  # none of a device's classes may be tested
            return (counts * by_class).sum(1) / counts.sum(1)

    @functools.cached_property
    def _shares(self) -> list[tuple[Sequence[np.ndarray], Sequence[np.ndarray]]]:
        """Each run's examples for training and for validation, by device."""
        return [dealing.parted(dealing.held(r.config, r.dataset), r.config) for r in self._runs]  # type: ignore[misc]

    @functools.cached_property
    def _trained_on(self) -> list[Int[np.ndarray, " examples"]]:
        return [np.concatenate(training) for training, _ in self._shares]

    @functools.cached_property
    def _optima(self) -> list[tuple[np.ndarray, float]]:
        """Each run's training targets, and the least mean loss of any affine function on them."""
        found = []
        for indices in self._trained_on:
            inputs = self._data.features(self._data.train_inputs[indices]).reshape(len(indices), -1)
            design, targets = np.c_[inputs, np.ones(len(inputs))], self._data.train_labels[indices]
            errors = design @ np.linalg.lstsq(design, targets.astype(float))[0] - targets
            found.append((targets, float((errors**2).sum(1).mean() / 2)))
        return found

    def _placed(self) -> dict[str, PyTree]:
        """The inputs by place, on the accelerator."""

        def filled(inputs: np.ndarray, lists: Sequence[np.ndarray], length: int) -> np.ndarray:
            return self._data.features(inputs[np.stack([np.resize(own, length) for own in lists])])

        sets, put = {"test": self._engine.share(self._test)}, self._engine.put
        for place, by_run in self._own.items():
            inputs = self._data.train_inputs if place == "validation" else self._data.test_inputs
            sets[place] = []
            for members in self._members:
                lists = [[own[k] for k in members] for own in by_run]
                most = max(1, *(len(each) for own in lists for each in own))
                sets[place].append(put([filled(inputs, own, most) for own in lists]))
        if "training" in self._places:
            most = max(map(len, self._trained_on))
            sets["training"] = put(list(filled(self._data.train_inputs, self._trained_on, most)))
        return sets


def _taken(measure: Measure, outputs: np.ndarray, labels: np.ndarray) -> float:
    is_possible = len(labels) and np.isfinite(outputs).all()
    return float(np.asarray(measure.of(outputs, labels))) if is_possible else np.nan
