"""The settings that say what data a run loads."""

from pathlib import Path

from fdjax.core import InputError, kinds
from fdjax.core.settings.declaring import parameters, setting
from fdjax.data.dataset import Dataset, refuse_other_task, rescaled
from fdjax.data.recent import recently_loaded

_SHAPE = kinds.text("a shape such as 28x28, 32x32x3 or 784", r"[1-9]\d*(x[1-9]\d*){0,2}")
_COLUMN = kinds.text("a name or a number from 1")


def _columns(value: object) -> str:
    listed = value if isinstance(value, tuple | list) else [value]
    return _COLUMN.read("+".join(map(_COLUMN.read, listed)))


_COLUMNS = kinds.Kind("names or numbers from 1, as in time+id", _columns)
_ARRAYS = kinds.Kind("two names or four, as in fea+gnd or Xtr+Ytr+Xte+Yte", _columns)


def load_dataset(
    dataset: str | Path | Dataset = setting(
        "mnist-10k",
        "A name such as mnist, fashion_mnist, cifar10 or least_squares; tfds:NAME; or a path",
        kind=kinds.source(),
    ),
    label_column: str | None = setting(
        None,
        "A table's column of labels, or its targets as a+b; for CIFAR-100, fine or coarse",
        kind=kinds.optional(_COLUMN, "auto"),
    ),
    input_shape: str | None = setting(
        None,
        "The shape of one example, where the file does not say",
        kind=kinds.optional(_SHAPE, "auto"),
    ),
    holdout_fraction: float = setting(
        0.2,
        "Share of the examples kept for testing, if there is no test set",
        low=0.001,
        high=0.999,
    ),
    input_scale: str = setting(
        "auto",
        "How inputs are scaled: pixels divides by 255, and standard gives mean 0 and variance 1",
        choices=("auto", "pixels", "standard", "none"),
    ),
    drop_columns: str | None = setting(
        None,
        "A table's columns to leave out",
        kind=kinds.optional(_COLUMNS, "none"),
    ),
    device_column: str | None = setting(
        None,
        "A table's column that says which device holds each row",
        kind=kinds.optional(_COLUMN, "none"),
    ),
    missing: str = setting(
        "refuse",
        "What is done about a table's missing values",
        choices=("refuse", "drop", "mean"),
    ),
    array_names: str | None = setting(
        None,
        "A file's arrays of inputs and labels, and then any of test inputs and test labels",
        kind=kinds.optional(_ARRAYS, "auto"),
    ),
    task: str | None = None,
) -> Dataset:
    """The data that a `dataset` setting names, or is. Without a `task`, it is of its own kind."""
    options = {name: value for name, value in locals().items() if name != "dataset"}
    if not isinstance(dataset, Dataset):
        return recently_loaded(dataset, **options)
    for name, value in options.items():
        if name not in ("input_scale", "task") and value != READING[name].default:
            raise InputError(
                f"dataset is already loaded, so {name} would have no effect. Leave it out here, "
                "and give it to fdjax.data.from_arrays or fdjax.data.load."
            )
    refuse_other_task(dataset, task)
    return rescaled(dataset, input_scale)


READING = parameters(load_dataset)
