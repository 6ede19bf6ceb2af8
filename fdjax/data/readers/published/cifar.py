"""CIFAR-10 and CIFAR-100, in their binary and MATLAB versions.

An image is 3,072 bytes: the red, the green and then the blue plane, each row by row. In the binary
version its label comes just before it, and in CIFAR-100 its coarse label before that.
"""

import re
from pathlib import Path

import numpy as np
from jaxtyping import Shaped

from fdjax.core import InputError, tell
from fdjax.data.inputs import shape_text
from fdjax.data.part import Part
from fdjax.data.readers.content import refuse_stand_in
from fdjax.data.readers.files import check_size, contents, reading
from fdjax.data.readers.matlab import read_named, top_names
from fdjax.data.readers.request import Request
from fdjax.data.readers.variables import role_of

_PIXELS = 3 * 32 * 32
_BATCH = re.compile(r"(data_batch_[1-5]|test_batch)\.(bin|mat)")
_CLASSES = {"": 10, "coarse_": 20, "fine_": 100}  # by what comes before "labels" in the files
_TEN_LISTS = ("batches.meta.txt", "batches.meta.mat")
_LONGEST_LIST_BYTES = 2**16
_AGAIN = "Download or unpack it again."

Examples = tuple[Shaped[np.ndarray, "examples pixels"], Shaped[np.ndarray, " examples"]]


def read_folder(folder: Path, request: Request) -> list[Part] | None:
    """The training and the test examples, or None if the folder is not CIFAR's."""
    names = [path.name.lower() for path in contents(folder)]
    for suffix in (".bin", ".mat"):
        if any(_BATCH.fullmatch(name) and name.endswith(suffix) for name in names):
            request.allow(folder)
            train = [f"data_batch_{number}{suffix}" for number in range(1, 6)]
            return _read(folder, [train, [f"test_batch{suffix}"]], "")
    return _read_hundred(folder, ".bin", request) if "train.bin" in names else None


def read_file(path: Path, request: Request) -> list[Part] | None:
    """CIFAR-100, given its training file. None for a file that is to be read by itself."""
    name = path.name.lower()
    if name == "train.bin" or (name == "train.mat" and _has_only_cifars_labels(path)):
        return _read_hundred(path.parent, path.suffix.lower(), request)
    if name == "test.bin" or (_BATCH.fullmatch(name) and name.endswith(".bin")):
        raise InputError(f"{path}: is one file of CIFAR. Give the folder that holds it.")
    if _BATCH.fullmatch(name):
        tell(f"{path}: is read alone, as flat rows. Give its folder for all of CIFAR's images.")
    return None


def label_kind(label_column: str | None, source: str | Path) -> str:
    """Which of CIFAR-100's two sets of labels `label_column` asks for."""
    found = re.fullmatch(r"(fine|coarse)(_labels?)?", str(label_column or "fine").lower())
    if not found:
        raise InputError(
            f"{source}: has no label_column {label_column!r}. Give fine, for CIFAR-100's 100 "
            "classes, or coarse, for its 20."
        )
    return f"{found[1]}_"


def _has_only_cifars_labels(path: Path) -> bool:
    names = top_names(path)
    return {"data", "fine_labels"} <= names and all(role_of(n)[1] != "labels" for n in names)


def _read_hundred(folder: Path, suffix: str, request: Request) -> list[Part]:
    request.allow(folder, "label_column")
    kind = label_kind(request.label_column, folder)
    return _read(folder, [[f"train{suffix}"], [f"test{suffix}"]], kind)


def _read(folder: Path, splits: list[list[str]], kind: str) -> list[Part]:
    files = {path.name.lower(): path for path in contents(folder) if path.is_file()}
    needed = [name for split in splits for name in split]
    if lacking := [name for name in needed if name not in files]:
        raise InputError(f"{folder}: lacks {', '.join(lacking)} of CIFAR's files. {_AGAIN}")
    check_size(folder, sum(files[name].stat().st_size for name in needed))
    is_binary = needed[0].endswith(".bin")
    class_names = _class_names(files, kind, is_binary)
    batches: dict[str, Examples] = {}
    for name in needed:
        batch = (_from_binary if is_binary else _from_matlab)(files[name], kind)
        batches[name] = _checked(*batch, _CLASSES[kind], files[name])
        check_size(folder, sum(rows.nbytes for rows, _ in batches.values()))
    parts = []
    for split in splits:
        rows, labels = map(np.concatenate, zip(*(batches.pop(name) for name in split), strict=True))
        images = rows.reshape(-1, 3, 32, 32).transpose(0, 2, 3, 1)
        source = f"{folder} (training)" if len(split) > 1 else str(files[split[0]])
        parts.append(Part(images, labels, source, class_names=class_names))
    return parts


def _from_binary(path: Path, kind: str) -> Examples:
    width, size = _PIXELS + (2 if kind else 1), path.stat().st_size
    if not size or size % width:
        refuse_stand_in(path)
        raise InputError(
            f"{path}: is cut short or is not CIFAR's, as its {size:,} bytes are not a whole number "
            f"of records of {width:,}. {_AGAIN}"
        )
    records = np.fromfile(path, np.uint8).reshape(-1, width)
    return records[:, -_PIXELS:], records[:, int(kind == "fine_")]


def _from_matlab(path: Path, kind: str) -> Examples:
    rows, labels = read_named(path, "data", f"{kind}labels")
    return rows, labels.ravel()


def _checked(
    rows: Shaped[np.ndarray, "..."], labels: Shaped[np.ndarray, "..."], classes: int, path: Path
) -> Examples:
    if rows.shape != (len(labels), _PIXELS):
        raise InputError(
            f"{path}: its data are {shape_text(rows.shape)}, where CIFAR has a row of {_PIXELS:,} "
            f"for each of the {len(labels):,} labels. {_AGAIN}"
        )
    if (wrong := np.flatnonzero(~np.isin(labels, np.arange(classes)))).size:
        raise InputError(
            f"{path}: example {wrong[0] + 1} has the label {labels[wrong[0]]}, where CIFAR's go "
            f"from 0 to {classes - 1}. {_AGAIN}"
        )
    return rows, labels


def _class_names(files: dict[str, Path], kind: str, is_binary: bool) -> dict[int, str] | None:
    """The names in the list that comes with the examples, if it is there."""
    text, matlab = (f"{kind}label_names.txt", "meta.mat") if kind else _TEN_LISTS
    if not (path := files.get(text if is_binary else matlab)):
        return None
    if is_binary:
        with reading(path, "a list of names", _AGAIN), path.open("rb") as file:
            content = file.read(_LONGEST_LIST_BYTES)
            is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
            lines = content.decode("utf-16" if is_wide else "utf-8-sig").splitlines()
    else:
        lines = read_named(path, f"{kind}label_names")[0].ravel().tolist()
    names = [name for line in lines if (name := str(line).strip())]
    if len(names) != _CLASSES[kind] or not all(map(str.isprintable, names)):
        raise InputError(
            f"{path}: is not a list of {_CLASSES[kind]} names, one a line. {_AGAIN} Without this "
            "file, the classes have numbers for names."
        )
    return dict(enumerate(names))
