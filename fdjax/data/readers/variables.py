"""Which of a file's named arrays are inputs, and which are labels."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from fdjax.core import InputError, tell
from fdjax.data.inputs import Shape, shape_text
from fdjax.data.readers.files import split_name

_ROLES = {
    **dict.fromkeys(["x", "images", "image", "inputs", "features", "data"], "inputs"),
    **dict.fromkeys(["y", "labels", "label", "targets", "target"], "labels"),
}

_MOST_LISTED = 20

_T = TypeVar("_T")
Role = tuple[str | None, str | None]


def role_of(name: str) -> Role:
    """The split that a name mentions, and whether it is that of inputs or of labels."""
    split, rest = split_name(name)
    return split, _ROLES.get(rest)


def choose_variables(
    shapes: Mapping[str, Shape], path: Path, given: Sequence[str] = ()
) -> list[tuple[str, str]]:
    """The names of (inputs, labels) for training and, if the file has them, for testing.

    They are those `given`, or else the usual names, or else the only ones whose shapes fit. Names
    inside structs and groups, such as dataset.train.images, count if the others do not do.
    """

    def refusal(cause: str) -> InputError:
        listed = [f"{name} ({shape_text(x)})" if x else name for name, x in shapes.items()]
        listed[_MOST_LISTED:] = ["..."] * (len(listed) > _MOST_LISTED)
        return InputError(
            f"{path}: {cause}, as it holds {', '.join(listed) or 'nothing'}. Name the arrays to "
            "use with array_names=INPUTS+LABELS, or INPUTS+LABELS+TEST_INPUTS+TEST_LABELS."
        )

    if given:
        spelt = {name.casefold(): name for name in shapes}
        names = [name if name in shapes else spelt.get(name.casefold(), name) for name in given]
        if lacking := [name for name in names if name not in shapes]:
            raise refusal(f"has no array called {lacking[0]!r}")
        return list(zip(names[::2], names[1::2], strict=True))
    if chosen := _pairs(shapes, role_of) or _pairs(shapes, _nested_role):
        for role, candidates in (each for roles in chosen for each in roles.items()):
            if len(candidates) > 1:
                raise refusal(f"the {role} are ambiguous between {' and '.join(candidates)}")
        return [(roles["inputs"][0], roles["labels"][0]) for roles in chosen]
    splits: dict[str | None, dict[str, Shape]] = {}
    for name, shape in shapes.items():
        splits.setdefault(_nested_role(name)[0], {})[name] = shape
    readings = list(map(_fitting, _used(splits)))
    if not readings or not all(readings):
        raise refusal("lacks inputs or their labels")
    if any(len(pairs) > 1 for pairs in readings):
        raise refusal("it is ambiguous which arrays are the inputs and the labels")
    taken = ", and ".join(f"{x} with the labels {y}" for ((x, y),) in readings)
    tell(f"{path}: is read as {taken}, since no other shapes fit. To choose, set array_names.")
    return [pair for (pair,) in readings]


def _fitting(shapes: Mapping[str, Shape]) -> list[tuple[str, str]]:
    """Each matrix with each vector that is as long as it. A usual name rules out its rivals."""
    axes = {name: [size for size in shape if size > 1] for name, shape in shapes.items()}
    roles = {name: _nested_role(name)[1] for name in shapes if axes[name]}
    inputs = [x for x in roles if roles[x] == "inputs" or (not roles[x] and len(axes[x]) > 1)]
    labels = [y for y in roles if roles[y] == "labels" or (not roles[y] and len(axes[y]) == 1)]
    pairs = [(x, y) for x in inputs for y in labels if max(axes[y]) in (axes[x][0], axes[x][-1])]
    named_x, named_y = {y for x, y in pairs if roles[x]}, {x for x, y in pairs if roles[y]}
    return [
        (x, y)
        for x, y in pairs
        if (roles[x] or y not in named_x) and (roles[y] or x not in named_y)
    ]


def _nested_role(name: str) -> Role:
    """The last part of the name gives the role, and the last that mentions one gives the split."""
    roles = [role_of(part) for part in reversed(re.split(r"[./]", name))]
    return next((split for split, _ in roles if split), None), roles[0][1]


def _pairs(names: Collection[str], read: Callable[[str], Role]) -> list[dict[str, list[str]]]:
    """For each split that is used, the candidates for each role. Nothing, if a role has none."""
    found: dict[str | None, dict[str, list[str]]] = {}
    for name in names:
        split, role = read(name)
        if role:
            found.setdefault(split, {"inputs": [], "labels": []})[role].append(name)
    chosen = _used(found)
    return chosen if all(all(roles.values()) for roles in chosen) else []


def _used(splits: Mapping[str | None, _T]) -> list[_T]:
    """What is for training and what is for testing, of those that there are."""
    train = splits.get("train") or splits.get(None)
    return [each for each in (train, splits.get("test") or splits.get("validation")) if each]
