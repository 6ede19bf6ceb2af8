"""Every measure: its name, its words and unit, how it is taken, and how it is reduced.

An entry here is all that a measure needs. It is then a column, and can be drawn.
"""

import collections
from collections.abc import Callable, Container
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, PyTree
from scipy import special

Logits = Float[np.ndarray, "count classes"]
Labels = Int[np.ndarray, " count"]

WAYS = ("up", "down")
LIMITS = ("power_w", "share", "subcarriers", "cpu_hz", "steps")  # that a controller may pass
BUDGETS = {"up": "channel_uses", "down": "channel_uses_down"}  # the setting that is each way's T
NEEDED = "needed"  # in place of a T


class Measure(NamedTuple):
    """`of` gives a value for each device or sender, and `reduce` makes the round's from those."""

    name: str
    words: str
    unit: str  # a fraction from 0 to 1 has %, and is shown so
    of: Callable[..., ArrayLike]
    reduce: Callable[..., ArrayLike] = np.mean
    is_column: bool = True  # or else it only serves checks and notices
    less_is_better: bool = False

    @property
    def label(self) -> str:
        """For a figure's axis."""
        return f"{self.words} ({self.unit})" if self.unit else self.words


class Transmission(NamedTuple):
    """One use of a link, as the measures see it. NaN stands for what does not apply."""

    truth: PyTree[Float[Array, "..."]]  # what a perfect link would deliver
    estimates: PyTree[Float[Array, "receivers ..."]]
    heard: Bool[Array, " devices"]
    bits: ArrayLike  # by sender, as are the next three
    kept: ArrayLike
    power: ArrayLike  # ‖x‖²/T
    energy: ArrayLike  # ‖x‖², as counted where signals enter the channel
    uses: ArrayLike  # counted likewise
    share: float = 1  # of the senders, who have rows here; the others sent nothing

    def among_all(self, by_sender: ArrayLike) -> Array:
        """Values whose mean is that over all senders."""
        return jnp.asarray(by_sender) * (self.share if jnp.ndim(by_sender) else 1)


def nmse(sent: Transmission) -> Float[Array, " receivers"]:
    """‖estimate − x‖² / ‖x‖², for the payload x before compression."""
    pairs = zip(jax.tree.leaves(sent.estimates), jax.tree.leaves(sent.truth), strict=True)
    error = sum(((got - true[None]) ** 2).reshape(len(got), -1).sum(1) for got, true in pairs)
    norm = sum((true**2).sum() for true in jax.tree.leaves(sent.truth))
    return jnp.where(norm > 0, error / norm, jnp.nan)


def arrived(sent: Transmission) -> Bool[Array, ""]:
    """Whether anything but zeros got through."""
    nonzero = sum(jnp.abs(x).sum() for x in jax.tree.leaves(sent.estimates)) != 0  # in one pass
    return sent.heard.any() & nonzero


def accuracy(logits: Logits, labels: Labels) -> float:
    """The share of examples whose label has the largest logit."""
    return float(np.mean(logits.argmax(axis=1) == labels))


def top5(logits: Logits, labels: Labels) -> float:
    """The share of examples whose label is among the five largest logits. Ties go to the lower."""
    ranked = np.argsort(-logits, axis=1, kind="stable")[:, :5]
    return float((ranked == labels[:, None]).any(axis=1).mean())


def macro_f1(logits: Logits, labels: Labels) -> float:
    """The mean of 2 TP / (2 TP + FP + FN) over the classes that occur or are predicted."""
    guesses, classes = logits.argmax(axis=1), logits.shape[1]
    hits, guessed, present = (
        np.bincount(each, minlength=classes)
        for each in (labels[guesses == labels], guesses, labels)
    )
    occurs = guessed + present > 0
    return float((2 * hits[occurs] / (guessed + present)[occurs]).mean())


def test_loss(logits: Logits, labels: Labels) -> float:
    """The mean cross-entropy, in nats, whatever loss was trained on."""
    logarithms = special.log_softmax(logits.astype(float), axis=1)
    return float(-logarithms[np.arange(len(labels)), labels].mean())


def mse(outputs: Logits, targets: Float[np.ndarray, "count outputs"]) -> float:
    """The mean of (f − y)², over examples and outputs."""
    return float(np.mean((outputs.astype(float) - targets) ** 2))


def _table(*measures: Measure) -> dict[str, Measure]:
    return {measure.name: measure for measure in measures}


# Of each device's local phase. The mean is over those that trained.
LOSS = Measure("loss", "Training loss", "nats", lambda x: x, jnp.mean, less_is_better=True)

# Of a transmission, inside the round. Each has a column for either way, such as `nmse_up`.
OF_A_LINK = _table(
    Measure("bits", "payload", "bits per sender", lambda s: s.among_all(s.bits), jnp.mean),
    Measure("kept", "entries kept per sender, q", "", lambda s: s.among_all(s.kept), jnp.mean),
    Measure("power", "power per channel use", "linear", lambda sent: sent.power, jnp.max),
    Measure("nmse", "normalised MSE", "linear", nmse, jnp.mean),
    Measure("uses", "channel uses", "complex", lambda sent: sent.uses, jnp.sum),
    Measure(
        "energy", "energy per sender / noise power", "", lambda s: s.among_all(s.energy), jnp.mean
    ),
    Measure("most_energy", "", "", lambda sent: sent.energy, jnp.max, is_column=False),
    Measure("arrived", "", "", arrived, jnp.any, is_column=False),
)


class LinkInfo(collections.namedtuple("LinkInfo", OF_A_LINK)):  # type: ignore[misc]
    """One direction's value of each of those, or NaN where it does not apply."""

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Array: ...


# Of each honest device's logits on the whole test set, on the host.
SCORES = _table(
    Measure("accuracy", "Test accuracy", "%", accuracy),
    Measure("worst_accuracy", "Worst device's test accuracy", "%", accuracy, np.min),
)

# Those of a regression.
ERRORS = _table(
    Measure("mse", "Test MSE", "", mse, less_is_better=True),
    Measure("worst_mse", "Worst device's test MSE", "", mse, np.max, less_is_better=True),
)

# The same, for runs that ask for them with `metrics`.
METRICS = _table(
    Measure("top5", "Top-5 test accuracy", "%", top5),
    Measure("macro_f1", "Macro F1", "%", macro_f1),
    Measure("test_loss", "Test loss", "", test_loss, less_is_better=True),
)


def _optional(name: str, words: str, unit: str) -> Measure:
    return Measure(name, words, unit, lambda value: value, is_column=bool(words))


# Those that only some runs have: with a clock, or with other receivers than the one server.
TIMED = _table(
    _optional("seconds", "Time of a round", "s"),
    _optional("seconds_compute", "Time of computing", "s"),
    _optional("seconds_up", "Time on the uplink", "s"),
    _optional("seconds_down", "Time on the downlink", "s"),
    _optional("joules", "Devices' energy in a round", "J"),
    _optional("joules_compute", "Devices' energy for computing", "J"),
    _optional("joules_up", "Devices' energy for sending", "J"),
    _optional("arrived", "Payloads that arrived", ""),
    _optional("staleness", "Mean staleness, τ", "server steps"),
    _optional("disagreement", "Disagreement, mean ‖w_k − w̄‖²", ""),
    _optional("uses_backhaul", "Backhaul channel uses", "complex"),
    *(_optional(f"beyond_{limit}", "", "") for limit in LIMITS),
)
# What gives a run those of them that the clock does not.
GIVEN_BY = {
    "staleness": "wait_for or late=keep",
    "disagreement": "a topology or edge_servers",
    "uses_backhaul": "edge_servers",
}

TOTALS = "seconds", "joules"  # whose sums over a run are in its table of results

# What every round yields without a test, by column.
DIAGNOSTICS = _table(
    LOSS,
    *(
        each._replace(name=f"{each.name}_{way}", words=f"{way.capitalize()}link {each.words}")
        for way in WAYS
        for each in OF_A_LINK.values()
    ),
    *TIMED.values(),
)

# A task's first score can be taken elsewhere too, as in `validation_accuracy`.
PLACES = {"validation": "Validation", "personal": "Personal test", "server": "Server's test"}


def placed(place: str, score: Measure) -> Measure:
    """A score as it is called in one of those places."""
    words = f"{PLACES[place]} {score.words.removeprefix('Test ')}"
    return score._replace(name=f"{place}_{score.name}", words=words)


GAP = Measure("optimality_gap", "Optimality gap, F(w) − F*", "", mse, less_is_better=True)
ELSEWHERE = _table(
    *(placed(place, score) for score in (SCORES["accuracy"], ERRORS["mse"]) for place in PLACES),
    GAP,
)

MEASURES = DIAGNOSTICS | SCORES | ERRORS | METRICS | ELSEWHERE


def users_metric(name: str, of: Callable[..., ArrayLike] = lambda *_: np.nan) -> Measure:
    """A user's score. A stored table has its name alone."""
    return Measure(name, name, "", of)


def beside(name: str, theirs: Container[str]) -> str:
    """The column of a built-in measure or setting. A user's field or metric keeps its name."""
    return f"fdjax.{name}" if name in theirs else name
