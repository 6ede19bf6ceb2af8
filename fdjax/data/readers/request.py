"""What the user asked of a reader, and the refusal of what that reader would ignore."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fdjax.core import InputError
from fdjax.data.inputs import Shape
from fdjax.data.targets import REGRESSION, only_classes

TABLE_SETTINGS = ("label_column", "drop_columns", "device_column", "missing")


def parse_names(array_names: str | Sequence[str] | None) -> tuple[str, ...]:
    """The `array_names` setting as a tuple of two names or four."""
    if array_names is None:
        return ()
    names = array_names if isinstance(array_names, list | tuple) else str(array_names).split("+")
    if len(names) not in (2, 4):
        raise InputError(
            f"array_names is {array_names!r}. Name the inputs and the labels, as in fea+gnd, and "
            "then any test inputs and test labels, as in Xtr+Ytr+Xte+Yte."
        )
    return tuple(str(name).strip() for name in names)


@dataclass(frozen=True)
class Request:
    """The settings for reading, and the `path` and `variant` of text such as gzip.zip:letters."""

    shape: Shape | None = None
    holdout_fraction: float = 0.2
    input_scale: str = "auto"
    label_column: str | None = None
    drop_columns: str | None = None
    device_column: str | None = None
    missing: str = "refuse"
    array_names: tuple[str, ...] = ()
    task: str | None = None
    path: Path | None = None
    variant: str | None = None

    def allow(self, source: str | Path, *read: str) -> None:
        """Refuse every setting for one form, and a variant, unless it is among those `read`.

        A form that does not read "task" holds nothing but classes.
        """
        if self.task == REGRESSION and "task" not in read:
            raise only_classes(source)
        for name in TABLE_SETTINGS:
            if name not in read and getattr(self, name) != getattr(Request, name):
                raise InputError(
                    f"{source}: is not a CSV file or another table, so {name} would have no "
                    "effect. Leave it out."
                )
        if self.array_names and "array_names" not in read:
            raise InputError(
                f"{source}: is not a file of named arrays, so array_names would have no effect. "
                "Leave it out."
            )
        if self.variant is not None and "variant" not in read:
            raise InputError(
                f"{source}: has no parts to choose from, so ':{self.variant}' would have no "
                "effect. Leave it out."
            )
