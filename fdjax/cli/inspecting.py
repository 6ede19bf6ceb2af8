"""`fdjax data`: what was read, in words and in a picture, before anyone trains on it."""

import io
import textwrap
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from fdjax.config.settings import Config, dataset_settings
from fdjax.core import InputError, write_atomically
from fdjax.data.dataset import Dataset
from fdjax.data.inputs import is_sequence, shape_text
from fdjax.data.notices import data_notices
from fdjax.data.reading import load_dataset
from fdjax.data.scaling import blocks
from fdjax.data.targets import bands
from fdjax.report.figures.examples import draw_examples
from fdjax.report.figures.style import paper_style
from fdjax.report.labels import elide

_FORMATS = (".png", ".pdf", ".svg")
_MOST_CLASSES, _MOST_OWNERS = 100, 5


def inspect_data(config: Config, picture: Path, task: str | None = None) -> None:
    """Print what the config's reading settings load, and draw some of its examples in `picture`."""
    if picture.suffix.lower() not in _FORMATS:
        raise InputError(f"{picture}: cannot hold the picture. End its name in .png, .pdf or .svg.")
    settings = dataset_settings(config)
    settings["task"] = task or settings.get("task")
    dataset, name = load_dataset(**settings), _printable(str(config.dataset))
    facts = {"data": name, **_facts(dataset)}
    print(*(f"{topic:<10}{fact}" for topic, fact in facts.items()), sep="\n")
    print("", *(_class_table if dataset.has_classes else _target_table)(dataset), sep="\n")
    for notice in data_notices(dataset).values():
        print("", textwrap.fill(f"Notice: {notice}", 100, break_on_hyphens=False), sep="\n")

    if not dataset.has_classes:
        labels, names = bands(dataset.train_labels, elide(dataset.target_names[0], 12))
        dataset = replace(dataset, train_labels=labels, class_names=names)
    image = io.BytesIO()
    with paper_style(), warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box, and the table has the name in full.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        draw_examples(dataset, name).savefig(image, format=picture.suffix[1:].lower(), dpi=150)
    write_atomically(picture, image.getvalue())
    print(f"\nSome examples are drawn in {picture}")


def _facts(dataset: Dataset) -> dict[str, str]:
    shape, origin = dataset.train_inputs.shape[1:], dataset.origin
    kind = "a row" if len(shape) == 1 else "a sequence" if is_sequence(shape) else "an image"
    kind += ", folded from a row" * origin.folded
    kind += ", with real and imaginary parts as channels" * origin.is_complex
    both, ends = (dataset.train_inputs, dataset.test_inputs), []
    for inputs in both:
        features = (dataset.features(inputs[block]) for block in blocks(inputs))
        ends += [end for each in features for end in (each.min(), each.max())]
    low, high = min(each.min() for each in both), max(each.max() for each in both)
    held_out = " (held out, by holdout_fraction)" * origin.held_out
    best = {"optimum": f"F* = {dataset.optimum.loss:.6g}"} if dataset.optimum else {}
    return {
        "examples": f"{len(both[0]):,} training, {len(both[1]):,} test{held_out}",
        "shape": f"{shape_text(shape)} ({kind})",
        "values": f"{low:.6g} to {high:.6g} as read, {min(ends):.6g} to {max(ends):.6g} as fed",
        "scaling": f"{_scaling(dataset)} (input_scale={dataset.input_scale})",
        "owners": _owners(dataset),
        "classes" if dataset.has_classes else "targets": f"{dataset.num_outputs:,}",
        **best,
    }


def _scaling(dataset: Dataset) -> str:
    if dataset.input_scale == "standard":
        unit = "feature" if dataset.train_inputs.ndim == 2 else "channel"
        return f"each {unit} to mean 0 and variance 1, by the training set"
    return "as given" if dataset.scaling.divisor == (1,) else "divided by 255"


def _owners(dataset: Dataset) -> str:
    if dataset.train_owners is None:
        return "not given"
    counts = np.bincount(dataset.train_owners)
    names = [elide(_printable(name), 20) for name in dataset.owner_names[:_MOST_OWNERS]]
    listed = ", ".join(names + ["..."] * (len(counts) > _MOST_OWNERS))
    sizes = " to ".join(f"{count:,}" for count in sorted({counts.min(), counts.max()}))
    return f"{len(counts):,} ({listed}), with {sizes} training examples each"


def _class_table(dataset: Dataset) -> list[str]:
    train, test = (
        np.bincount(labels, minlength=dataset.num_classes)
        for labels in (dataset.train_labels, dataset.test_labels)
    )
    lines = [f"{'training':>10}{'test':>10}  class"]
    for label, name in enumerate(dataset.class_names[:_MOST_CLASSES]):
        lines.append(f"{train[label]:>10,}{test[label]:>10,}  {elide(_printable(name), 70)}")
    if (others := dataset.num_classes - _MOST_CLASSES) > 0:
        rest = f"{train[_MOST_CLASSES:].sum():>10,}{test[_MOST_CLASSES:].sum():>10,}"
        lines.append(f"{rest}  ({others:,} more)")
    return lines


def _target_table(dataset: Dataset) -> list[str]:
    train, test = dataset.train_labels.astype(float), dataset.test_labels.astype(float)
    columns = {
        "least": train.min(0),
        "greatest": train.max(0),
        "mean": train.mean(0),
        "std": train.std(0),
        "test mean": test.mean(0),
        "test std": test.std(0),
    }
    lines = ["".join(f"{heading:>11}" for heading in columns) + "  target"]
    for target, name in enumerate(dataset.target_names[:_MOST_CLASSES]):
        numbers = "".join(f"{values[target]:>11.4g}" for values in columns.values())
        lines.append(f"{numbers}  {elide(_printable(name), 30)}")
    others = dataset.num_outputs - _MOST_CLASSES
    return lines + [f"{'':66}  ({others:,} more)"] * (others > 0)


def _printable(text: str) -> str:
    """Text with its control characters spelt out, which a terminal would otherwise obey."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
