"""LEAF's JSON files, such as FEMNIST's. Each holds the examples of some users, who are owners."""

import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Shaped

from fdjax.core import InputError
from fdjax.data.inputs import shape_text
from fdjax.data.part import Part
from fdjax.data.readers.files import SPLITS, check_size, contents, reading, split_name
from fdjax.data.readers.published.emnist import CLASSES
from fdjax.data.readers.request import Request

_FORM = "LEAF's JSON, with users, num_samples and user_data"
_AGAIN = "Run LEAF's preprocess.sh again."
_FEWER = "Take fewer users, as the --sf option of LEAF's preprocess.sh does."
_KEYS = (b'"users"', b'"user_data"', b'"num_samples"', b'"hierarchies"')
_HEAD_BYTES = 2**12
_FEMNIST_WIDTH = 28 * 28
_WRITER = re.compile(r"f\d{4}_\d\d")

User = tuple[str, Shaped[np.ndarray, "examples *example"], Shaped[np.ndarray, " examples"]]


def is_leaf(path: Path) -> bool:
    """Whether this is a JSON file that starts with one of LEAF's keys."""
    if path.suffix.lower() != ".json" or not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES).replace(b"\0", b"")  # the zeros of UTF-16
    return any(key in head for key in _KEYS)


def read_folder(folder: Path, request: Request) -> list[Part] | None:
    """The examples in train/ and test/, or in the folder itself. None if they are not LEAF's."""
    for root in filter(Path.is_dir, (folder, folder / "data")):
        splits: dict[str | None, list[Path]] = {}
        for path in contents(root):
            if path.is_dir() and (name := SPLITS.get(path.name.lower())):
                splits.setdefault(name, []).extend(filter(_is_json, contents(path)))
        if not splits.get("train"):
            splits = {}
            for path in filter(_is_json, contents(root)):
                splits.setdefault(split_name(path.stem)[0], []).append(path)
        train = splits.get("train") or splits.get(None, [])
        if any(map(is_leaf, train)):
            return read_files(train, splits.get("test") or splits.get("validation", []), request)
    return None


def read_files(train: list[Path], test: list[Path], request: Request) -> list[Part]:
    """The training examples with their users as owners, and the test examples if there are any."""
    request.allow(train[0], "task")
    splits: dict[Path | str, list[User]] = {}
    total = 0
    for name, paths in (("training", train), ("test", test)):
        for path in paths:
            source = path if len(paths) == 1 else f"{path.parent} ({name})"
            found = _users(path, keep_scale=request.input_scale == "none")
            splits.setdefault(source, []).extend(found)
            total += sum(inputs.nbytes for _, inputs, _ in found)
            check_size(path.parent, total, _FEWER)
    everyone = [user for users in splits.values() for user in users]
    are_bytes = all(inputs.dtype == np.uint8 for _, inputs, _ in everyone)
    if not are_bytes:
        check_size(train[0].parent, 4 * sum(inputs.size for _, inputs, _ in everyone), _FEWER)
    are_images = all(_is_like_femnist(inputs) for _, inputs, _ in everyone)
    return [_joined(users, str(source), are_bytes, are_images) for source, users in splits.items()]


def _is_json(path: Path) -> bool:
    return path.suffix.lower() == ".json" and path.is_file()


def _users(path: Path, keep_scale: bool) -> list[User]:
    """The users of a file who have examples. Lists become arrays as soon as they are parsed."""

    def as_arrays(held: dict[str, Any]) -> object:
        if not (isinstance(held.get("x"), list) and isinstance(held.get("y"), list)):
            return held
        if _is_text(held["x"]):
            raise InputError(
                f"{path}: its inputs are text or the names of files, as in LEAF's Shakespeare, "
                "Sent140, Reddit and CelebA. Encode them as numbers, and pass them to "
                "fdjax.data.from_arrays with the users as devices."
            )
        inputs = np.array(held["x"], np.float32)
        return (inputs if keep_scale else _as_bytes(inputs)), np.array(held["y"], object)

    check_size(path, path.stat().st_size, _FEWER)
    with reading(path, _FORM, _AGAIN):
        content = path.read_bytes()
        lists = content.count(b"[") + content.count(b"{")
        check_size(path, 8 * content.count(b",") + 64 * lists, _FEWER)
        held = json.loads(content, object_hook=as_arrays)
        if set(map(str, held["users"])) != set(held["user_data"]):
            raise ValueError("users and user_data name different users")
        users: list[Any] = [(str(user), *held["user_data"][str(user)]) for user in held["users"]]
        counts = held.get("num_samples") or [len(labels) for _, _, labels in users]
        for (user, inputs, labels), count in zip(users, counts, strict=True):
            if not isinstance(inputs, np.ndarray) or labels.ndim == 0:
                raise ValueError(f"{user} lacks the lists x and y")
            if not len(inputs) == len(labels) == count:
                raise ValueError(
                    f"{user} has {len(inputs)} examples and {len(labels)} labels, and "
                    f"num_samples says {count}"
                )
    return [user for user in users if len(user[1])]


def _is_text(value: object) -> bool:
    return _is_text(value[0]) if isinstance(value, list) and value else isinstance(value, str)


def _as_bytes(inputs: Shaped[np.ndarray, "*shape"]) -> Shaped[np.ndarray, "*shape"]:
    """FEMNIST's values are pixels over 255. As bytes they lose nothing, and all of it fits."""
    if not _is_like_femnist(inputs):
        return inputs
    pixels = np.rint(inputs * 255).astype(np.uint8)
    return pixels if np.array_equal(_as_floats(pixels), inputs) else inputs


def _as_floats(inputs: Shaped[np.ndarray, "*shape"]) -> Shaped[np.ndarray, "*shape"]:
    return inputs / np.float32(255) if inputs.dtype == np.uint8 else inputs


def _is_like_femnist(inputs: Shaped[np.ndarray, "..."]) -> bool:
    if inputs.shape[1:] != (_FEMNIST_WIDTH,):
        return False
    return inputs.dtype == np.uint8 or bool(((inputs >= 0) & (inputs <= 1)).all())


def _joined(users: list[User], source: str, are_bytes: bool, are_images: bool) -> Part:
    if not users:
        raise InputError(f"{source}: no user has an example. {_AGAIN}")
    names, arrays, label_lists = zip(*users, strict=True)
    name, count = Counter(names).most_common(1)[0]
    if count > 1:
        raise InputError(
            f"{source}: has the user {name} {count} times, as when files from an earlier run of "
            "LEAF's preprocess.sh are left. Delete those."
        )
    for name, inputs, labels in users:
        if (inputs.shape[1:], labels.shape[1:]) != (arrays[0].shape[1:], label_lists[0].shape[1:]):
            raise InputError(
                f"{source}: the examples or labels of {name} ({shape_text(inputs.shape)}) differ "
                f"in shape from those of {names[0]} ({shape_text(arrays[0].shape)}). "
                "Save all alike."
            )
    inputs = np.concatenate(arrays if are_bytes else list(map(_as_floats, arrays)))
    labels = np.concatenate(label_lists)
    owners = np.repeat(np.array(names, object), list(map(len, arrays)))
    if not are_images:
        return Part(inputs, labels, source, owners=owners)
    # Other images are shared in this layout too, so the writers' ids tell whose classes these are.
    is_femnist = all(_WRITER.fullmatch(name) for name in names)
    class_names = CLASSES["byclass"] if is_femnist else None
    return Part(inputs.reshape(-1, 28, 28), labels, source, owners=owners, class_names=class_names)
