"""MNIST and Fashion-MNIST, downloaded and cached by TFDS with no TensorFlow.

TFDS's own builders need TensorFlow and decode a PNG an example. This one keeps each IDX file
whole, as one record, so a load is four reads and checks the content every time. The records are
Parquet, which unlike ArrayRecord works on every platform.
"""

import dataclasses
import gzip
import hashlib
import shutil
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tensorflow_datasets as tfds
from jaxtyping import UInt8

from fdjax.data.dataset import Dataset, from_arrays
from fdjax.data.tfds_control import OTHER_DATA, data_dir, locked, mirrored, prepare, quiet
from fdjax.errors import InputError

__all__ = ["SETS", "load"]

_FILES = (
    "train-images-idx3-ubyte",
    "train-labels-idx1-ubyte",
    "t10k-images-idx3-ubyte",
    "t10k-labels-idx1-ubyte",
)
_MAX_FILE_BYTES = 16 + 60_000 * 28 * 28
_VERSION = "1.0.0"

Content = UInt8[np.ndarray, " bytes"]


class Published(NamedTuple):
    """Where a set's four files are, and the SHA-256 of each after gunzip."""

    address: str
    digests: tuple[str, ...]
    class_names: tuple[str, ...]


SETS = {
    "mnist": Published(
        "https://storage.googleapis.com/cvdf-datasets/mnist",
        (
            "ba891046e6505d7aadcbbe25680a0738ad16aec93bde7f9b65e87a2fc25776db",
            "65a50cbbf4e906d70832878ad85ccda5333a97f0f4c3dd2ef09a8a9eef7101c5",
            "0fa7898d509279e482958e8ce81c8e77db3f2f8254e26661ceb7762c4d494ce7",
            "ff7bcfd416de33731a308c3f266cc351222c34898ecbeaf847f06e48f7ec33f2",
        ),
        tuple("0123456789"),
    ),
    "fashion_mnist": Published(
        "http://fashion-mnist.s3-website.eu-central-1.amazonaws.com",
        (
            "c59f468a2f672dc815687fe0f83887768d799fd8a3f3276145d20f83aa44d888",
            "bad3541b69d912435c50bb6ba87bec294ff4f6a2e1246121d8633921760443d9",
            "5b4141f0afbad91edebe8549f8fcffe087ea10ca49f1dbef5c9a5cd8815ce37b",
            "0402a96d92fd2663957122ceb108a494c5af83dab82d92729df917d7dec38c34",
        ),
        (
            *("T-shirt/top", "Trouser", "Pullover", "Dress", "Coat"),
            *("Sandal", "Shirt", "Sneaker", "Bag", "Ankle boot"),
        ),
    ),
}


def load(name: str) -> Dataset:
    """A set from the cache, which is made anew if it is missing or damaged."""
    folder = data_dir() / f"fdjax_{name}"
    with quiet():
        files = _cached(name, folder) or _download(name, folder)
    train_images, test_images = (file[16:].reshape(-1, 28, 28, 1) for file in files[::2])
    train_labels, test_labels = (file[8:] for file in files[1::2])
    dataset = from_arrays(train_images, train_labels, test_images, test_labels, source=name)
    return dataclasses.replace(dataset, class_names=SETS[name].class_names)


def _cached(name: str, folder: Path) -> list[Content]:
    """The four files, or none unless all are intact."""
    try:
        records = tfds.builder_from_directory(folder / _VERSION).as_data_source("files")
        files = [record["content"] for record in records]
    except Exception:  # damage surfaces as an error of JSON, protobuf, Arrow or TFDS
        return []
    return files if tuple(map(_digest, files)) == SETS[name].digests else []


def _download(name: str, folder: Path) -> list[Content]:
    with locked(folder.name):
        if files := _cached(name, folder):  # another process was first
            return files
        if folder.exists():
            shutil.rmtree(folder)
        try:
            prepare(_Builder(name, folder), name, download_dir=folder / "downloads")
        finally:
            shutil.rmtree(folder / "downloads", ignore_errors=True)
        if files := _cached(name, folder):
            return files
        raise OSError("what was written does not read back")


class _Builder(tfds.core.GeneratorBasedBuilder, skip_registration=True):  # type: ignore[call-arg]
    VERSION = tfds.core.Version(_VERSION)

    def __init__(self, dataset: str, folder: Path) -> None:
        self.dataset = dataset
        self.name = folder.name
        super().__init__(data_dir=folder.parent, file_format="parquet")

    def _info(self) -> Any:
        content = tfds.features.Tensor(shape=(None,), dtype=np.uint8, encoding="bytes")
        return tfds.core.DatasetInfo(
            builder=self,
            description=f"The IDX files of {self.dataset}, a record each: {', '.join(_FILES)}.",
            features=tfds.features.FeaturesDict({"content": content}),
            disable_shuffling=True,
        )

    def _split_generators(self, manager: Any) -> dict[str, Any]:
        published = SETS[self.dataset]
        files = []
        for file, digest in zip(_FILES, published.digests, strict=True):
            address = mirrored(f"{published.address}/{file}.gz")
            files.append(_unpack(Path(manager.download(address))))
            if _digest(files[-1]) != digest:
                raise InputError(
                    f"{self.dataset}: {address} is damaged or of another data set, as its SHA-256 "
                    f"is wrong. Try again or give another --mirror, or {OTHER_DATA}."
                )
        return {"files": self._generate_examples(files)}

    def _generate_examples(self, files: list[Content]) -> Any:
        yield from enumerate({"content": file} for file in files)


def _unpack(path: Path) -> Content:
    """The content of a download. Some servers have it unpacked on the way."""
    try:
        with gzip.open(path) as file:
            return np.frombuffer(file.read(_MAX_FILE_BYTES + 1), np.uint8)
    except (gzip.BadGzipFile, EOFError, zlib.error):
        return np.fromfile(path, np.uint8, min(path.stat().st_size, _MAX_FILE_BYTES + 1))


def _digest(content: Content) -> str:
    return hashlib.sha256(content.data).hexdigest()
