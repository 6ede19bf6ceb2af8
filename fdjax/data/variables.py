"""Which of the named arrays in a .npz or .mat file are inputs, and which are labels."""

from collections.abc import Collection
from pathlib import Path

from fdjax.data.files import split_name
from fdjax.errors import InputError

__all__ = ["choose_variables"]

_ROLES = {
    **dict.fromkeys(["x", "images", "image", "inputs", "features", "data"], "inputs"),
    **dict.fromkeys(["y", "labels", "label", "targets", "target"], "labels"),
}


def choose_variables(names: Collection[str], path: Path) -> list[tuple[str, str]]:
    """The names of (inputs, labels) for training and, if the file has them, for testing."""
    found: dict[str | None, dict[str, list[str]]] = {}
    for name in names:
        split, rest = split_name(name)
        if rest in _ROLES:
            found.setdefault(split, {"inputs": [], "labels": []})[_ROLES[rest]].append(name)
    train = found.get("train") or found.get(None)
    test = found.get("test") or found.get("validation")
    chosen = [roles for roles in (train, test) if roles]
    if not chosen or not all(all(roles.values()) for roles in chosen):
        raise InputError(
            f"{path}: lacks inputs or their labels, as it holds "
            f"{', '.join(list(names)[:12]) or 'nothing'}. Save arrays named x and y, or x_train, "
            "y_train, x_test and y_test."
        )
    for roles in chosen:
        for role, candidates in roles.items():
            if len(candidates) > 1:
                raise InputError(
                    f"{path}: the {role} are ambiguous, as it holds {' and '.join(candidates)}. "
                    "Save it with one of them."
                )
    return [(roles["inputs"][0], roles["labels"][0]) for roles in chosen]
