"""Any TFDS set as `tfds:NAME`, and where it differs from `mnist`."""

import io
import json
import shutil
import socket
import struct
from importlib.util import find_spec

import numpy as np
import pytest
import tensorflow_datasets as tfds
from PIL import Image

from fdjax.data import tfds_catalog, tfds_control
from fdjax.data.tfds_sources import load_tfds
from fdjax.errors import InputError
from tests.data.tfds.served import OFFLINE, PHOTOS, assert_digits

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

ANIMALS = ("zebra", "ant", "moth")
ZIP = tfds.download.ExtractMethod.ZIP


def png(pixels):
    buffer = io.BytesIO()
    Image.fromarray(pixels).save(buffer, "png")
    return buffer.getvalue()


class Photos(tfds.core.GeneratorBasedBuilder):
    """A user's own set. Photo i shows animal i mod 3, and a config's name says what is odd."""

    VERSION = tfds.core.Version("1.0.0")
    BUILDER_CONFIGS = [  # noqa: RUF012
        tfds.core.BuilderConfig(name)
        for name in (
            *("plain", "secret_test", "train_only", "no_train"),
            *("uneven", "unlabelled", "captions", "tensorflow"),
        )
    ]

    def _info(self):
        features = {
            "photo": tfds.features.Image(shape=(None, None, 3)),
            "animal": tfds.features.ClassLabel(names=ANIMALS),
            "caption": tfds.features.Text(),
        }
        target = "caption" if self.builder_config.name == "captions" else "animal"
        return tfds.core.DatasetInfo(
            builder=self,
            features=tfds.features.FeaturesDict(features),
            supervised_keys=("photo", target),
        )

    def _split_generators(self, manager):
        path = manager.download("http://127.0.0.1:9/original/photos.bin")
        if self.builder_config.name == "tensorflow":
            next(manager.iter_archive(tfds.download.Resource(path=path, extract_method=ZIP)))
        photos = np.frombuffer(path.read_bytes(), np.uint8).reshape(PHOTOS.shape)
        splits = {"train": range(18), "validation": range(18, 24), "test": range(24, 30)}
        if self.builder_config.name == "train_only":
            splits = {"train": range(30)}
        if self.builder_config.name == "no_train":
            del splits["train"]
        return {name: self._generate_examples(photos, rows) for name, rows in splits.items()}

    def _generate_examples(self, photos, rows):
        oddity = self.builder_config.name
        for row in rows:
            photo = photos[row, :4] if (oddity, row) == ("uneven", 7) else photos[row]
            hidden = (oddity == "secret_test" and row >= 24) or (oddity, row) == ("unlabelled", 7)
            yield row, {"photo": png(photo), "animal": -1 if hidden else row % 3, "caption": "?"}


def photo_rows(dataset):
    """Which photos are in the training and the test set. Each must have its own animal."""
    assert dataset.class_names == ANIMALS
    known = {photo.tobytes(): row for row, photo in enumerate(PHOTOS)}
    splits = []
    for split in ("train", "test"):
        rows = [known[photo.tobytes()] for photo in getattr(dataset, f"{split}_inputs")]
        assert [row % 3 for row in rows] == getattr(dataset, f"{split}_labels").tolist()
        splits.append(sorted(rows))
    return splits


@pytest.mark.parametrize(
    ("name", "test_rows"),
    [("photos", range(24, 30)), ("photos/secret_test:1.0.0", range(18, 24))],
)
def test_the_first_labelled_split_is_the_test_set(name, test_rows, server):
    for _ in range(2):
        assert photo_rows(load_tfds(f"tfds:{name}", 0.2)) == [list(range(18)), list(test_rows)]
    assert server.requests == ["photos.bin"]


def test_a_lone_split_gives_a_hold_out():
    train, test = photo_rows(load_tfds("tfds:photos/train_only", 0.4))
    assert len(test) == 12
    assert sorted(train + test) == list(range(30))


@pytest.fixture
def tfrecord_copy(tmp_path):
    """The photos as TensorFlow would have stored them, under a name that has no builder."""
    load_tfds("tfds:photos", 0.2)
    original = tfds.builder_from_directory(tmp_path / "cache/photos/plain/1.0.0")
    folder = tmp_path / "cache/copied/1.0.0"
    shutil.copytree(original.data_dir, folder, ignore=shutil.ignore_patterns("photos-*"))
    info = json.loads((folder / "dataset_info.json").read_text())
    info |= {"name": "copied", "fileFormat": "tfrecord", "configName": ""}
    (folder / "dataset_info.json").write_text(json.dumps(info))
    raw = tfds.decode.DeserializeMethod.RAW_BYTES
    for split, records in original.as_data_source(deserialize_method=raw).items():
        framed = (struct.pack(f"<Q4x{len(record)}s4x", len(record), record) for record in records)
        (folder / f"copied-{split}.tfrecord-00000-of-00001").write_bytes(b"".join(framed))
    return folder


def test_tfrecord_is_read_without_tensorflow(tfrecord_copy):
    assert photo_rows(load_tfds("tfds:copied", 0.2)) == [list(range(18)), list(range(24, 30))]


@pytest.mark.parametrize("whole_records", [False, True])
def test_a_truncated_prepared_set_names_the_folder_to_delete(whole_records, tfrecord_copy):
    path = next(tfrecord_copy.glob("*train*"))
    content = path.read_bytes()
    path.write_bytes(content[: 16 + struct.unpack_from("<Q", content)[0] if whole_records else -9])
    with pytest.raises(InputError, match=r"cannot be read.*Delete .*copied"):
        load_tfds("tfds:copied", 0.2)


@pytest.mark.parametrize(
    ("name", "message", "downloads"),
    [
        ("photos/uneven", "differ in size", 1),
        ("photos/unlabelled", "no label", 1),
        ("photos/no_train", "no split called train", 1),
        pytest.param(
            "photos/tensorflow",
            "pip install tensorflow",
            1,
            marks=pytest.mark.skipif(
                bool(find_spec("tensorflow")), reason="TensorFlow is installed"
            ),
        ),
        ("photos/captions", "not an image-classification set", 0),
        ("photos/other", "Check its config", 0),
        ("cifar10", "pip install tensorflow", 0),
        ("cifar_10", r"tfds:cifar10\?", 0),
        ("", "Write tfds:NAME", 0),
        ("../photos", "Write tfds:NAME", 0),
        ("nobody:photos", "no namespace", 0),
    ],
)
def test_unsuitable_sets_are_refused(name, message, downloads, server):
    with pytest.raises(InputError, match=message):
        load_tfds(f"tfds:{name}", 0.2)
    assert len(server.requests) == downloads


@pytest.mark.parametrize(
    ("module", "message"), [(tfds_control, "download is over"), (tfds_catalog, "24 images")]
)
def test_oversized_sets_are_refused(module, message, monkeypatch):
    monkeypatch.setattr(module, "MAX_BYTES", PHOTOS[:24].nbytes - 1)
    with pytest.raises(InputError, match=message):
        load_tfds("tfds:photos", 0.2)


def test_without_array_record_mnist_works_and_other_sets_say_what_to_install(monkeypatch):
    monkeypatch.setattr(tfds_catalog, "find_spec", lambda name: None)
    assert_digits(load_tfds("mnist", 0.2))
    assert (
        tfds.builder_from_directory(tfds_control.data_dir() / "fdjax_mnist/1.0.0").info.file_format
        == tfds.core.FileFormat.PARQUET
    )
    with pytest.raises(InputError, match="pip install tensorflow"):
        load_tfds("tfds:photos", 0.2)


@pytest.mark.parametrize("name", ["mnist", "tfds:photos"])
@pytest.mark.parametrize(("listens", "reason"), [(False, "refused"), (True, "no answer")])
def test_offline_the_error_names_the_alternatives(name, listens, reason, monkeypatch):
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listens:
            port.listen()
            monkeypatch.setattr(tfds_control, "_ANSWER_SECONDS", 0.2)
        monkeypatch.setenv("FDJAX_MIRROR", f"http://127.0.0.1:{port.getsockname()[1]}")
        with pytest.raises(InputError, match=f"{reason}.*{OFFLINE}"):
            load_tfds(name, 0.2)
