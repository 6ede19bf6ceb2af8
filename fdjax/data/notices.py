"""What a user should know about a data set before trusting a number that comes from it."""

from weakref import WeakKeyDictionary

import numpy as np
from jaxtyping import Float

from fdjax.data import splits
from fdjax.data.categories import GAP
from fdjax.data.dataset import Dataset
from fdjax.data.inputs import is_sequence, shape_text
from fdjax.data.scaling import by_channel, rounding_loss

_DARKEST_IMAGES = 32  # 8-bit images have a brighter pixel somewhere
_MOST_COLOURS = 4
_HUGE, _TINY, _WIDEST_RATIO = 100, 1e-3, 1000
_LARGE = 10  # a root mean square, or an offset in standard deviations
_SPLITS_RATIO, _FEWEST_TO_COMPARE = 20, 10
_VISIBLE_ROUNDING = 0.01  # of a feature's range

_POOLED = (
    "This data set's owners have their own test examples, but every device is scored on the pooled "
    "test examples of all owners. A model that suits only its owner does badly there, so the score "
    "does not compare with personalised figures. For those, set metrics=personal_{} with "
    "partition=natural, which scores each device on its own test examples."
)

_found: WeakKeyDictionary[Dataset, dict[str, str]] = WeakKeyDictionary()


def data_notices(dataset: Dataset) -> dict[str, str]:
    """A message for each topic that needs one, with the cause and what to change.

    >>> from fdjax.data import from_arrays
    >>> list(data_notices(from_arrays([[5e4], [7e4], [6e4], [9e4]], [0, 1, 0, 1])))
    ['feature_scales']
    """
    if dataset not in _found:
        score = "accuracy" if dataset.has_classes else "mse"
        messages = {
            "categories": _encoded_columns(dataset),
            "input_scale": _guessed_pixels(dataset),
            "input_shape": _guessed_channels(dataset),
            "precision": _lost_digits(dataset),
            "feature_scales": _awkward_scales(dataset),
            "test_scale": _unlike_scales(dataset),
            "repeated_examples": splits.repeated_examples(dataset),
            **(_of_classes(dataset) if dataset.has_classes else _of_targets(dataset)),
            "pooled_tests": _POOLED.format(score) * dataset.origin.pooled,
        }
        _found[dataset] = {topic: message for topic, message in messages.items() if message}
    return dict(_found[dataset])


def _of_classes(dataset: Dataset) -> dict[str, str]:
    return {
        "labels": splits.unmatched_classes(dataset) or splits.swapped_classes(dataset),
        "label_feature": splits.label_among_features(dataset),
    }


def _of_targets(dataset: Dataset) -> dict[str, str]:
    names = [f"the target {name[:40]!r}" for name in dataset.target_names]
    names = names or ["a target"] * dataset.num_outputs  # of a Dataset that was made directly
    targets, rounding = dataset.train_labels.astype(float), dataset.origin.target_rounding
    mean, deviation = targets.mean(0), targets.std(0)
    size = np.hypot(mean, deviation)
    largest, found = int(size.argmax()), {}
    if max(rounding, default=0) >= _VISIBLE_ROUNDING:
        found["target_precision"] = (
            f"The values of {names[np.argmax(rounding)]} differ by too little for float32, in "
            "which they are held, so rounding hides some or all of their differences. Subtract "
            "their mean before they are loaded."
        )
    elif not np.ptp(targets, axis=0).any():
        found["target_scale"] = (
            "Every training example has the same targets, so there is nothing to learn. Check "
            "what was read with `fdjax data`, and label_column for a table."
        )
    elif not _TINY <= size[largest] < _LARGE:
        found["target_scale"] = (
            f"The values of {names[largest]} have mean {mean[largest]:.3g} and standard deviation "
            f"{deviation[largest]:.3g}, where models expect about 0 and 1. Training may be slow or "
            "unstable. Targets are never rescaled, so standardise them before they are loaded."
        )
    return found


def _encoded_columns(dataset: Dataset) -> str:
    if not (encoded := dataset.origin.encoded):
        return ""
    listed = ", ".join(f"{name} into {len(categories)}" for name, _, categories in encoded)
    gaps = " A gap there is a category too." * any(GAP in each.categories for each in encoded)
    return (
        f"Categorical columns were one-hot encoded, with a feature for each category: {listed}."
        f"{gaps} Leave out any that is no feature with drop_columns."
    )


def _guessed_pixels(dataset: Dataset) -> str:
    inputs, shape = dataset.train_inputs, dataset.train_inputs.shape[1:]
    if dataset.input_scale != "auto" or inputs.dtype != np.uint8:
        return ""
    top = max(inputs.max(), dataset.test_inputs.max())
    cause = f"The inputs are whole numbers from 0 to {top}, so input_scale=auto"
    others = "set input_scale=standard, or none to keep them as they are."
    if dataset.origin.folded:
        return (
            f"{cause} divided them by 255 and folded each row of {inputs[0].size} into a square "
            f"image. If they are images, set input_shape={shape_text(shape[:2])}. If not, {others}"
        )
    is_image = len(shape) == 3 and not is_sequence(shape) and shape[2] <= _MOST_COLOURS
    if is_image and top >= _DARKEST_IMAGES:
        return ""
    return (
        f"{cause} divided them by 255. If that is right, set input_scale=pixels. If not, {others}"
    )


def _guessed_channels(dataset: Dataset) -> str:
    shape, origin = dataset.train_inputs.shape[1:], dataset.origin
    if len(shape) != 3 or origin.shape_given:
        return ""
    shape = (*shape[:2], shape[2] // (1 + origin.is_complex))
    if not shape[0] <= _MOST_COLOURS < shape[2]:
        return ""
    return (
        f"An example is {shape_text(shape)}, which is read as {shape[2]} channels. If the channels "
        "come first, put them last with inputs.transpose(0, 2, 3, 1). If they are last, set "
        f"input_shape={shape_text(shape)}."
    )


def _lost_digits(dataset: Dataset) -> str:
    if dataset.input_scale == "standard" or not dataset.origin.precise:
        return ""
    loss = rounding_loss(dataset.origin.precise[0])
    if loss.max() < _VISIBLE_ROUNDING:
        return ""
    return (
        f"The values of {_name(dataset, loss.argmax())} differ by too little for float32, in which "
        "models get them, so rounding hides some or all of their differences. Set "
        "input_scale=standard, which scales them before they are rounded."
    )


def _awkward_scales(dataset: Dataset) -> str:
    """Sizes are quantiles, so that neither an outlier nor a feature that is mostly 0 counts."""
    inputs = dataset.train_inputs
    values = by_channel(dataset.features(inputs[splits.sample(inputs, dataset.train_order)]))
    if not (np.ptp(values, axis=1).any() or dataset.origin.precise) and (inputs == inputs[0]).all():
        return (
            "Every training example has the same inputs, so a model can only guess. Check what "
            "was read with `fdjax data`, and label_column and drop_columns for a table."
        )
    if dataset.input_scale in ("standard", "none") or _guessed_pixels(dataset):
        return ""
    if dataset.input_scale == "pixels" and np.abs(values).max() <= np.float32(1 / 255):
        return (
            "input_scale=pixels divides by 255, but the inputs are at most 1 already. "
            "Set input_scale=none."
        )
    if inputs.dtype == np.uint8:
        return ""
    least, lower, upper, most = np.quantile(values.astype(float), [0.01, 0.25, 0.75, 0.99], axis=1)
    size, spread = np.maximum(-least, most), upper - lower
    narrowest = np.where(spread > 0, spread, np.inf).argmin()
    if size.max() >= _HUGE:
        cause = f"The values of {_name(dataset, size.argmax())} reach {size.max():.3g} in size"
    elif size.max() > 0 and np.abs(values).max() < _TINY:
        cause = f"The values of the inputs reach only {size.max():.3g} in size"
    elif spread.max() >= _WIDEST_RATIO * spread[narrowest] > 0:
        cause = (
            f"The values of {_name(dataset, spread.argmax())} spread over {spread.max():.3g}, and "
            f"those of {_name(dataset, narrowest)} over {spread[narrowest]:.3g}"
        )
    elif not (cause := _steep(dataset, np.clip(values.T, least, most).T)):
        return ""
    return (
        f"{cause}. Training is slow or unstable on such scales. Set input_scale=standard, or none "
        "if the model is made for them."
    )


def _steep(dataset: Dataset, values: Float[np.ndarray, "channels values"]) -> str:
    """The loss curves along a weight as its input's mean square does, which standardising makes 1.

    At 100 times that, the usual step sizes overshoot. And where the means make up 99% of the mean
    squares, a step that is small enough for them is 100 times too small for what varies.
    """
    mean, variance = values.mean(1), values.var(1)
    size = np.sqrt(mean**2 + variance)
    if not dataset.origin.encoded and 0 <= dataset.train_inputs.min() <= 1 and dataset.is_whole:
        return ""  # they may be tokens, which are counted from 0 or 1
    worst = size.argmax()
    if size[worst] < _LARGE and not mean @ mean >= _LARGE**2 * variance.sum() > 0:
        return ""
    return (
        f"The values of {_name(dataset, worst)} have mean {mean[worst]:.3g} and standard deviation "
        f"{np.sqrt(variance[worst]):.3g}, where models expect about 0 and 1"
    )


def _unlike_scales(dataset: Dataset) -> str:
    both = (dataset.train_inputs, dataset.train_order), (dataset.test_inputs, dataset.test_order)
    if dataset.origin.held_out or min(len(order) for _, order in both) < _FEWEST_TO_COMPARE:
        return ""
    samples = (inputs[splits.sample(inputs, order)].astype(float) for inputs, order in both)
    train, test = (np.median(np.abs(each).reshape(len(each), -1).max(1)) for each in samples)
    if not max(train, test) >= _SPLITS_RATIO * min(train, test) > 0:
        return ""
    return (
        f"A typical training example reaches {train:.3g} in size, and a typical test example "
        f"{test:.3g}, so only one of the two seems to have been scaled. Give both in the same "
        "units, and leave the scaling to input_scale."
    )


def _name(dataset: Dataset, index: int | np.integer) -> str:
    shape = dataset.train_inputs.shape[1:]
    if len(shape) == 1:
        for _, place, categories in dataset.origin.encoded:  # as the table has its features
            index = index if index < place else max(index - len(categories) + 1, place)
        return f"feature {index + 1}"
    is_grey = shape[-1] == 1 and not is_sequence(shape)
    return "the inputs" if is_grey else f"channel {index + 1}"
