"""Signs that test accuracy will not measure learning: leaks, and labels that do not match.

Each function gives a message, or nothing.
"""

import math
from collections.abc import Iterable

import numpy as np
from jaxtyping import Bool, Int

from fdjax.data.dataset import Dataset
from fdjax.data.inputs import Inputs, is_sequence
from fdjax.data.labels import MEASUREMENTS
from fdjax.data.scaling import blocks

_MOST_SAMPLED, _FEWEST_SAMPLED, _VALUES_SAMPLED = 4096, 64, 2**21
_STANDARD_ERRORS = 3
_LEAST_EXCESS, _MANY_COPIES = 0.01, 0.2  # shares of the test examples
_FEWEST_TO_JUDGE = 20
_FEWEST_EXPECTED = 3  # test examples of a class, below which chance can leave it out
_MOST_UNSEEN_HELD_OUT = 0.05
_LEAST_GAIN = 0.1  # in accuracy, from renaming classes
_MOST_NAMED = 5


def sample(inputs: Inputs, order: Int[np.ndarray, " count"]) -> Int[np.ndarray, " few"]:
    """Indices of a random few examples, which are the same ones however the data was stored."""
    count = min(max(_VALUES_SAMPLED // inputs[0].size, _FEWEST_SAMPLED), _MOST_SAMPLED)
    return np.random.default_rng(0).permutation(order)[:count]


def repeated_examples(dataset: Dataset) -> str:
    """Test examples that are training examples too, more often than chance has it.

    If both sets are drawn from one source, a test example is among the training examples as often
    as a training example is among the others (Good and Turing's estimate). That excuses data that
    was copied before it was split, so many copies of examples too detailed to recur also count.
    """
    train, test = _hashes(dataset.train_inputs), _hashes(dataset.test_inputs)
    repeated = np.isin(test, train)
    _, distinct, counts = np.unique(train, return_index=True, return_counts=True)
    share, chance = repeated.mean(), counts[counts > 1].sum() / len(train)
    pooled = (share * len(test) + chance * len(train)) / (len(test) + len(train))
    # Training examples repeat in pairs, which doubles the variance of their share.
    error = math.sqrt(max(pooled * (1 - pooled), 0) * (1 / len(test) + 2 / len(train)))
    leaked = not dataset.origin.held_out and (
        share - chance > max(_STANDARD_ERRORS * error, _LEAST_EXCESS)
    )
    many = len(np.unique(test[repeated])) >= max(_MANY_COPIES * len(test), _FEWEST_TO_JUDGE)
    if not (leaked or (many and _are_detailed(dataset.train_inputs, distinct))):
        return ""
    remedy = (
        "Remove the copies from the data before it is loaded."
        if dataset.origin.held_out
        else "Give test examples that training has not seen, or give none and remove any copies: "
        "holdout_fraction then sets some aside."
    )
    score = "accuracy" if dataset.has_classes else "the test error"
    return (
        f"{repeated.sum():,} of the {len(test):,} test examples ({share:.0%}) are also training "
        f"examples, so {score} partly measures memory. {remedy}"
    )


def unmatched_classes(dataset: Dataset) -> str:
    """Classes that only the training or only the test examples have."""
    train, test = (
        np.bincount(labels, minlength=dataset.num_classes)
        for labels in (dataset.train_labels, dataset.test_labels)
    )
    trained, tested, names = np.flatnonzero(train), np.flatnonzero(test), dataset.class_names
    unseen = test[train == 0].sum() / test.sum()
    if dataset.origin.held_out and unseen < _MOST_UNSEEN_HELD_OUT:
        return ""
    numbered = all(name.removeprefix("-").isdecimal() for name in names)
    if numbered and not dataset.origin.held_out and len(trained) == len(tested) > 1:
        shifts = {int(names[b]) - int(names[a]) for a, b in zip(trained, tested, strict=True)}
        if shifts in ({1}, {-1}):
            return (
                f"The training labels run from {names[trained[0]]} to {names[trained[-1]]}, and "
                f"the test labels from {names[tested[0]]} to {names[tested[-1]]}, so right answers "
                "would be marked wrong. Count the labels from the same number in both."
            )
    causes = []
    if unseen:
        causes.append(
            f"No training example has the label {_listed(dataset, np.flatnonzero(train == 0))}, "
            f"so {100 * unseen:.3g}% of the test examples cannot be got right."
        )
    expected = train * test.sum() / train.sum()
    if (untested := np.flatnonzero((test == 0) & (expected >= _FEWEST_EXPECTED))).size:
        causes.append(
            f"No test example has the label {_listed(dataset, untested)}, so accuracy leaves out "
            "part of what is trained."
        )
    remedy = (
        "Merge or remove the rare classes, or check label_column."
        if dataset.origin.held_out
        else "Name the labels alike in both sets, or give all the examples as one set, from which "
        "holdout_fraction takes a share of each class."
    )
    return " ".join([*causes, remedy, *[MEASUREMENTS] * numbered]) if causes else ""


def swapped_classes(dataset: Dataset) -> str:
    """The same labels in both sets, but for different classes, as two encoders can leave them.

    Examples are given the class of the nearest training mean. A renaming is chosen on half of the
    test examples. It must clearly help on the other half, and clearly harm on training examples.
    """
    classes = dataset.num_classes
    chosen = sample(dataset.train_inputs, dataset.train_order)
    tests = sample(dataset.test_inputs, dataset.test_order)
    if dataset.origin.held_out or min(len(chosen), len(tests)) < max(_FEWEST_TO_JUDGE, 4 * classes):
        return ""
    train, labels = dataset.train_inputs[chosen].astype(float), dataset.train_labels[chosen]
    test, test_labels = dataset.test_inputs[tests].astype(float), dataset.test_labels[tests]
    centre, spread = train.mean(0), train.std(0)
    unit = np.where(spread > 0, spread, np.inf)
    train, test = (((each - centre) / unit).reshape(len(each), -1) for each in (train, test))
    members = np.equal.outer(np.arange(classes), labels[::2])
    means = members @ train[::2] / np.maximum(members.sum(1, keepdims=True), 1)
    bias = np.where(members.any(1), np.square(means).sum(1) / 2, np.inf)
    own, guesses = ((each @ means.T - bias).argmax(1) for each in (train[1::2], test))

    votes = np.eye(classes) / 2  # a tie keeps the name
    np.add.at(votes, (guesses[::2], test_labels[::2]), 1)
    renamed, guesses = votes.argmax(1), guesses[1::2]
    helps = _clearly_better(renamed[guesses] == test_labels[1::2], guesses == test_labels[1::2])
    if not (helps and _clearly_better(own == labels[1::2], renamed[own] == labels[1::2])):
        return ""
    worst = (votes.max(1) - votes.diagonal()).argmax()
    return (
        f"Test examples with the label {_listed(dataset, [renamed[worst]])} look like training "
        f"examples with the label {_listed(dataset, [worst])}, so the two sets seem to name their "
        "classes differently. Encode the labels of both in one way, or give them as words."
    )


def label_among_features(dataset: Dataset) -> str:
    """Features of rows that are constant within every class, and between them tell all apart."""
    inputs, labels = dataset.train_inputs, dataset.train_labels
    _, first, classes = np.unique(labels, return_index=True, return_inverse=True)
    is_rows = inputs.ndim == 2 or dataset.origin.folded
    if not is_rows or len(first) < 2 or len(labels) < max(_FEWEST_TO_JUDGE, 4 * len(first)):
        return ""
    rows = inputs.reshape(len(inputs), -1)
    typical = rows[first]
    telling = np.flatnonzero((typical != typical[0]).any(0))
    for block in blocks(rows):
        telling = telling[(rows[block, telling] == typical[:, telling][classes[block]]).all(0)]
    if not telling.size or len(np.unique(typical[:, telling], axis=0)) < len(first):
        return ""
    numbers = _joined((str(index + 1) for index in telling), "and")
    subject = f"Feature {numbers} is" if len(telling) == 1 else f"Features {numbers} are"
    return (
        f"{subject} the label in another form, with one value for each class, so a model need "
        "learn nothing else. Remove such columns from the inputs, with drop_columns for a table."
    )


def _hashes(inputs: Inputs) -> Int[np.ndarray, " count"]:
    zero = inputs.dtype.type(0)  # adding it turns −0.0 into 0.0
    examples = (each for block in blocks(inputs) for each in inputs[block] + zero)
    return np.fromiter((hash(each.tobytes()) for each in examples), np.int64, len(inputs))


def _are_detailed(inputs: Inputs, distinct: Int[np.ndarray, " distinct"]) -> bool:
    """Whether these are 8-bit images, or have three features whose values hardly ever recur."""
    if inputs.dtype == np.uint8 and inputs.ndim == 4 and not is_sequence(inputs.shape[1:]):
        return inputs[0].size >= 64
    few = inputs[sample(inputs, np.sort(distinct))]
    changes = np.diff(np.sort(few.reshape(len(few), -1), axis=0), axis=0) != 0
    return len(few) >= _FEWEST_SAMPLED and (changes.mean(0) > 0.9).sum() >= 3


def _clearly_better(one: Bool[np.ndarray, " count"], other: Bool[np.ndarray, " count"]) -> bool:
    """McNemar's test of two classifiers' right answers, for a gain that also matters."""
    gain, error = int(one.sum()) - int(other.sum()), math.sqrt((one != other).sum())
    return gain > max(_STANDARD_ERRORS * error, _LEAST_GAIN * len(one))


def _listed(dataset: Dataset, classes: Iterable[int | np.integer]) -> str:
    return _joined((repr(dataset.class_names[index][:40]) for index in classes), "or")


def _joined(names: Iterable[str], word: str) -> str:
    *most, last = names
    if len(most) >= _MOST_NAMED:
        most, last = most[: _MOST_NAMED - 1], f"{len(most) - _MOST_NAMED + 2} others"
    return f"{', '.join(most)} {word} {last}" if most else last
