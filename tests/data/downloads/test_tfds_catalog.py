"""Any TFDS set as `tfds:NAME`, and where it differs from `mnist`."""

import io
import json
import os
import shutil
import struct
from importlib.util import find_spec

import numpy as np
import pytest
from PIL import Image

from fdjax.core.errors import InputError
from fdjax.data import load
from fdjax.data.fetching import tfds_catalog, tfds_preparing
from fdjax.data.fetching.tfds_library import library
from tests.data.downloads.served import OFFLINE, PHOTOS, assert_digits, digest

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

tfds = library()
ANIMALS = ("zebra", "ant", "moth")
ORIGIN = "http://127.0.0.1:9/original"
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
            *("uneven", "unlabelled", "captions", "tensorflow", "unlisted"),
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
        if self.builder_config.name == "unlisted":
            manager.download(os.environ["FDJAX_MIRROR"] + "photos.bin")
        path = manager.download(f"{ORIGIN}/photos.bin")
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


@pytest.fixture(scope="module", autouse=True)
def _checksums(tmp_path_factory):
    """TFDS looks for them beside a set's code. No config uses the first file."""
    folder = tmp_path_factory.mktemp("photos")
    size, sha256 = digest(PHOTOS.tobytes())
    rows = (f"{ORIGIN}/{name}\t{size}\t{sha256}\t{name}\n" for name in ("more.bin", "photos.bin"))
    (folder / "checksums.tsv").write_text("".join(rows))
    Photos.code_path = tfds.core.Path(folder / "photos.py")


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
        assert photo_rows(load(f"tfds:{name}")) == [list(range(18)), list(test_rows)]
    assert server.requests == ["photos.bin"]


def test_preparing_is_quiet_and_leaves_only_the_set(tmp_path, capfd, caplog):
    caplog.set_level("INFO")
    load("tfds:photos")
    folder = tmp_path / "cache/photos/plain/1.0.0"
    assert capfd.readouterr() == ("", f"fdjax: downloading tfds:photos to {folder}\n")
    assert not caplog.records
    assert [path.name for path in (tmp_path / "cache").iterdir() if path.is_dir()] == ["photos"]


def test_a_wrong_download_is_refused_and_not_kept(server):
    server.files["photos.bin"] = PHOTOS[::-1].tobytes()
    with pytest.raises(InputError, match=f"SHA-256 is wrong.*{OFFLINE}"):
        load("tfds:photos")
    server.files["photos.bin"] = PHOTOS.tobytes()
    photo_rows(load("tfds:photos"))


def test_a_manual_download_is_used(server, tmp_path):
    (manual := tmp_path / "cache/downloads/manual").mkdir(parents=True)
    (manual / "photos.bin").write_bytes(PHOTOS.tobytes())
    photo_rows(load("tfds:photos"))
    assert not server.requests


def test_a_file_with_no_checksum_is_left_to_a_command_that_works(server, monkeypatch):
    with pytest.raises(InputError, match="in Python: ") as refusal:
        load("tfds:photos/unlisted")
    assert not server.requests
    monkeypatch.setitem(globals(), "ORIGIN", os.environ["FDJAX_MIRROR"].rstrip("/"))
    exec(str(refusal.value).partition("in Python: ")[2])
    photo_rows(load("tfds:photos/unlisted"))


def test_a_lone_split_gives_a_hold_out():
    train, test = photo_rows(load("tfds:photos/train_only", holdout_fraction=0.4))
    assert len(test) == 12
    assert sorted(train + test) == list(range(30))


@pytest.fixture
def tfrecord_copy(tmp_path):
    """The photos as TensorFlow would have stored them, under a name that has no builder."""
    load("tfds:photos")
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
    assert photo_rows(load("tfds:copied")) == [list(range(18)), list(range(24, 30))]


@pytest.mark.parametrize("whole_records", [False, True])
def test_a_truncated_prepared_set_names_the_folder_to_delete(whole_records, tfrecord_copy):
    path = next(tfrecord_copy.glob("*train*"))
    content = path.read_bytes()
    path.write_bytes(content[: 16 + struct.unpack_from("<Q", content)[0] if whole_records else -9])
    with pytest.raises(InputError, match=r"cannot be read.*Delete .*copied"):
        load("tfds:copied")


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
        load(f"tfds:{name}")
    assert len(server.requests) == downloads


@pytest.mark.parametrize(
    ("module", "message"), [(tfds_preparing, "download is over"), (tfds_catalog, "24 images")]
)
def test_oversized_sets_are_refused(module, message, monkeypatch):
    monkeypatch.setattr(module, "MAX_BYTES", PHOTOS[:24].nbytes - 1)
    with pytest.raises(InputError, match=message):
        load("tfds:photos")


def test_without_array_record_mnist_works_and_other_sets_say_what_to_install(monkeypatch):
    monkeypatch.setattr(tfds_catalog, "find_spec", lambda name: None)
    assert_digits(load("mnist"))
    with pytest.raises(InputError, match="pip install tensorflow"):
        load("tfds:photos")


def test_a_download_goes_on_in_a_later_command(server, tmp_path):
    server.faults, server.fault = ["hang up"], 503
    with pytest.raises(InputError, match=f"503.*{OFFLINE}"):
        load("tfds:photos")
    server.fault = None
    assert len(load("tfds:photos").train_labels) > 0
    assert server.starts[-1] == PHOTOS.nbytes // 2
    assert not list(tmp_path.glob("cache/.*.partial"))
