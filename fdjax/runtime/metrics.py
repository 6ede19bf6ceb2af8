"""Scores of one device's logits on the whole test set. They run on the host, on NumPy arrays."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fdjax.config.catalogue import LATER_COLUMNS, RELEASED, RELEASED_MEASURES, RESERVED
from fdjax.core import InputError, measures, uncharged
from fdjax.core.measures import GAP, MEASURES, METRICS, Labels, Logits, Measure
from fdjax.core.settings.loading import load

# The scale and the skill of made-up logits. Stored runs hold the values, so only add to these.
_PROBES = ((1, 0), (1, 2), (0.2, 1), (4, 2), (20, 3))
_TAKEN = "logits (N, L) and integer labels (N,)", "outputs (N, D) and real targets (N, D)"
_OURS = *METRICS, "personal_accuracy", "server_accuracy", GAP.name
_FORMS = "a built-in name, file.py:name, or {name: function(logits, labels)}"


class Metric(NamedTuple):
    """A checked score."""

    name: str
    function: Callable[[Logits, Labels], object] | None  # None for a task's score, taken elsewhere
    text: str | None  # how to ask for it in a study file, if that can be done

    def __call__(self, logits: Logits, labels: Labels) -> float:
        assert self.function
        try:
            found = self.function(logits.copy(), labels.copy())
        except Exception as error:
            raise InputError(
                f"metric {self.name} fails ({type(error).__name__}: {error}). Give a function of "
                f"{_TAKEN[labels.ndim > 1]}, which are NumPy arrays."
            ) from error
        if np.ndim(np.asarray(found, object)) or np.asarray(found).dtype.kind not in "biuf":
            what = (
                f"shape {np.shape(np.asarray(found))}"
                if getattr(found, "ndim", 0)
                else f"{found!r:.60}"
            )
            raise InputError(f"metric {self.name} returns {what}. Make it return one real number.")
        return float(np.asarray(found))

    @property
    def measure(self) -> Measure:
        """Its entry in the table of measures."""
        is_ours = self.name in MEASURES and self.function is MEASURES[self.name].of
        return MEASURES[self.name] if is_ours else measures.users_metric(self.name, self.__call__)


def probe(measure: Measure, labels: np.ndarray, outputs: int) -> list[float | None]:
    """A score's values on made-up outputs. They try it out, and show later if it has changed."""
    noise = np.random.RandomState(0).normal(size=(len(labels), outputs))  # a frozen stream
    hint = labels[:, :1] if labels.ndim > 1 else labels[:, None] == np.arange(outputs)
    made_up = [scale * (noise + skill * hint) for scale, skill in _PROBES]
    values = [float(np.asarray(measure.of(each.astype(np.float32), labels))) for each in made_up]
    return [value if np.isfinite(value) else None for value in values]


def needs_logits(metrics: Sequence[Metric]) -> bool:
    """Whether counting the right answers is not enough. The server's model is only one."""
    others = (metric for metric in metrics if metric.function is not measures.accuracy)
    return any(metric.function or not metric.name.startswith("server_") for metric in others)


def read_metrics(asked: object) -> tuple[Metric, ...]:
    """The metrics in a dict by name, or in a list of built-in names, references and functions."""
    if isinstance(asked, str) or not isinstance(asked, Iterable):
        asked = [] if asked is None else [asked]
    pairs = asked.items() if isinstance(asked, Mapping) else [(None, each) for each in asked]
    metrics: dict[str, Metric] = {}
    for metric in (_read(*pair) for pair in pairs):
        if metrics.setdefault(metric.name, metric).function is not metric.function:
            raise InputError(f"Two metrics are called {metric.name}. Name them in a dict.")
    return tuple(metrics.values())


def _read(name: object, value: object) -> Metric:
    function, text = value, None
    if isinstance(value, str):
        text = value.strip()
        function = (
            load("metric", text) if ":" in text else getattr(METRICS.get(text.lower()), "of", None)
        )
        if function is None and re.fullmatch(rf"(personal|server)_.+|{GAP.name}", text, re.I):
            if name not in (None, text):
                raise InputError(f"The metric {text} cannot be renamed. Give it in a list.")
            text = text.lower() if text.lower() in MEASURES else text
            return Metric(text, None, text)
    if not callable(function):
        raise InputError(f"metrics cannot hold {value!r}. Give {_FORMS}: {', '.join(_OURS)}.")
    own_name = getattr(function, "__name__", "") if text is None else text.rpartition(":")[2]
    own_name = next((each for each in METRICS if function is METRICS[each].of), own_name)
    name = own_name if name is None else name
    taken = (*RELEASED, *RESERVED, *LATER_COLUMNS, *RELEASED_MEASURES, uncharged.COLUMN)
    if not isinstance(name, str) or name in ("", "<lambda>", *{*taken} - METRICS.keys()):
        raise InputError(
            f"A metric cannot be called {name!r}, which is no name, or that of another column. "
            'Name it, as in metrics={"score": function}.'
        )
    return Metric(name, function, text if name == own_name else None)
