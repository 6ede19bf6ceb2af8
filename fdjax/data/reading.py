"""The settings that say what data a run loads."""

from typing import Any

from fdjax.components import kinds
from fdjax.components.declaring import parameters, setting
from fdjax.data.dataset import Dataset
from fdjax.data.sources import load
from fdjax.errors import InputError

_SHAPE = kinds.text("a shape such as 28x28, 32x32x3 or 784", r"[1-9]\d*(x[1-9]\d*){0,2}")


def load_dataset(
    dataset: Any = setting(
        "mnist-10k",
        "mnist-10k, mnist, fashion_mnist, tfds:NAME, or your own files",
        kind=kinds.source(),
    ),
    label_column: str | None = setting(
        None,
        "A CSV file's column of labels",
        kind=kinds.optional(kinds.text("a name or a number from 1"), "auto"),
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
) -> Dataset:
    """The data that a `dataset` setting names, or is."""
    options = {name: value for name, value in locals().items() if name != "dataset"}
    if not isinstance(dataset, Dataset):
        return load(dataset, **options)
    for name, value in options.items():
        if value != READING[name].default:
            raise InputError(
                f"dataset is already loaded, so {name} would have no effect. Leave it out here, "
                "and give it to fdjax.data.from_arrays or fdjax.data.load."
            )
    return dataset


READING = parameters(load_dataset)


def dataset_settings(config: Any) -> dict[str, Any]:
    """The settings of a Config that decide what is loaded."""
    return {name: getattr(config, name) for name in READING}
