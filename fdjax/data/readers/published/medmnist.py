"""MedMNIST, whose sets are plain .npz files. Some are not images with one class each."""

from pathlib import Path

from fdjax.core import InputError, tell
from fdjax.data.inputs import shape_text
from fdjax.data.labels import one_hot_rows
from fdjax.data.part import Part
from fdjax.data.targets import REGRESSION


def check(parts: list[Part], path: Path, task: str | None = None) -> None:
    """Refuse a set with several labels an image, and say how a set of volumes is taken."""
    if "mnist" not in path.name.lower():
        return
    labels, shape = parts[0].labels, parts[0].inputs.shape[1:]
    has_several = labels.ndim == 2 and labels.shape[1] > 1
    if has_several and task != REGRESSION and not one_hot_rows(labels).all():
        raise InputError(
            f"{path}: is a multi-label set, in which an image has any number of {labels.shape[1]} "
            "findings, but fdjax learns one class an example. Save one finding as the label, "
            "such as train_labels[:, 0] and test_labels[:, 0]."
        )
    if len(shape) == 3 and len(set(shape)) == 1 and shape[0] > 4:
        tell(
            f"{path}: its examples are volumes of {shape_text(shape)}. They are read as images "
            f"with {shape[2]} channels, so the built-in convolutions slide along two axes only."
        )
