"""The real TFDS, downloading small files from a server on this machine."""

import gzip
import hashlib
import io
import json
import shutil
import socket
import struct
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec

import numpy as np
import pytest
import tensorflow_datasets as tfds
from PIL import Image

from fdjax.data import tfds_catalog, tfds_control, tfds_mnist
from fdjax.data.tfds_sources import load_tfds
from fdjax.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")

RNG = np.random.default_rng(0)
DIGITS = RNG.integers(0, 256, (30, 28, 28), np.uint8)
DIGITS[:, -1] = 0  # NumPy's byte strings would drop trailing zeros
DIGIT_LABELS = (np.arange(30)[::-1] % 10).astype(np.uint8)
PHOTOS = RNG.integers(0, 256, (30, 6, 5, 3), np.uint8)
ANIMALS = ("zebra", "ant", "moth")
OFFLINE = r"mnist-10k.*--dataset=PATH"
ZIP = tfds.download.ExtractMethod.ZIP


def idx(array):
    return struct.pack(f">HBB{array.ndim}I", 0, 8, array.ndim, *array.shape) + array.tobytes()


FILES = {
    "train-images-idx3-ubyte.gz": idx(DIGITS[:20]),
    "train-labels-idx1-ubyte.gz": idx(DIGIT_LABELS[:20]),
    "t10k-images-idx3-ubyte.gz": idx(DIGITS[20:]),
    "t10k-labels-idx1-ubyte.gz": idx(DIGIT_LABELS[20:]),
}
DIGESTS = tuple(hashlib.sha256(content).hexdigest() for content in FILES.values())
FIRST, *_, LAST = FILES


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        name = self.path.removeprefix("/sets/")
        self.server.requests.append(name)
        if name not in self.server.files:
            return self.send_error(404)
        content = self.server.files[name]
        self.send_response(200)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if self.server.fault else content)
        if self.server.fault == "stall":
            self.server.finished.wait()

    def log_message(self, *_):
        pass


def find_all_but_tensorflow(name):
    return None if name == "tensorflow" else find_spec(name)


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """Every test has a mirror and an empty cache, so that none reaches another machine."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = {name: gzip.compress(content) for name, content in FILES.items()}
        server.files["photos.bin"] = PHOTOS.tobytes()
        server.requests, server.fault, server.finished = [], None, threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        monkeypatch.setenv("FDJAX_MIRROR", f"http://127.0.0.1:{server.server_port}/sets/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "cache"))
        for name, published in tfds_mnist.SETS.items():
            monkeypatch.setitem(tfds_mnist.SETS, name, published._replace(digests=DIGESTS))
        monkeypatch.setattr(tfds_catalog, "find_spec", find_all_but_tensorflow)
        yield server
        server.finished.set()
        server.shutdown()


def assert_digits(dataset):
    np.testing.assert_array_equal(dataset.train_inputs, DIGITS[:20, ..., None])
    np.testing.assert_array_equal(dataset.test_inputs, DIGITS[20:, ..., None])
    np.testing.assert_array_equal(dataset.train_labels, DIGIT_LABELS[:20])
    np.testing.assert_array_equal(dataset.test_labels, DIGIT_LABELS[20:])


@pytest.mark.parametrize(("name", "last_class"), [("mnist", "9"), ("fashion_mnist", "Ankle boot")])
def test_a_set_is_downloaded_once_and_quietly(
    name, last_class, server, tmp_path, monkeypatch, capfd, caplog
):
    caplog.set_level("INFO")
    assert_digits(load_tfds(name, 0.2))
    monkeypatch.setenv("FDJAX_MIRROR", f"http://127.0.0.1:{server.server_port}/elsewhere")
    cached = load_tfds(name, 0.2)
    assert_digits(cached)
    assert cached.class_names[-1] == last_class
    assert server.requests == list(FILES)
    folder = tmp_path / "cache" / f"fdjax_{name}" / "1.0.0"
    assert capfd.readouterr() == ("", f"fdjax: downloading {name} to {folder}\n")
    assert not caplog.records
    assert list(folder.parent.iterdir()) == [folder]


def test_a_mirror_may_compress_differently_or_not_at_all(server):
    server.files |= {FIRST: gzip.compress(FILES[FIRST], 1, mtime=7), LAST: FILES[LAST]}
    assert_digits(load_tfds("mnist", 0.2))


@pytest.mark.parametrize(
    "content",
    [gzip.compress(idx(DIGIT_LABELS[1:11])), gzip.compress(FILES[LAST])[:-12], b"<html>Log in"],
    ids=["other labels", "truncated", "web page"],
)
def test_a_wrong_file_is_refused_and_not_kept(content, server):
    good, server.files[LAST] = server.files[LAST], content
    with pytest.raises(InputError, match=f"{LAST} is damaged.*{OFFLINE}"):
        load_tfds("mnist", 0.2)
    server.files[LAST] = good
    assert_digits(load_tfds("mnist", 0.2))


@pytest.mark.parametrize("fault", ["hang up", "stall"])
def test_an_interrupted_download_is_reported_and_heals(fault, server, monkeypatch):
    server.fault = fault
    with monkeypatch.context() as impatient, pytest.raises(InputError, match=OFFLINE):
        impatient.setattr(tfds_control, "_STALL_SECONDS", 0.2)
        load_tfds("mnist", 0.2)
    server.fault = None
    assert_digits(load_tfds("mnist", 0.2))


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


def test_a_file_that_the_mirror_lacks_is_named(server):
    del server.files[LAST]
    with pytest.raises(InputError, match=f"{LAST}.*404"):
        load_tfds("mnist", 0.2)


def change_a_pixel(path):
    content = bytearray(path.read_bytes())
    content[content.index(DIGITS[3, 5].tobytes())] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("pattern", "damage"),
    [
        ("*.parquet*", change_a_pixel),
        ("*.parquet*", lambda path: path.write_bytes(path.read_bytes()[:999])),
        ("*.parquet*", lambda path: path.unlink()),
        ("dataset_info.json", lambda path: path.write_text("{")),
        ("1.0.0", lambda path: path.rename(path.with_name("incomplete.ABC_1.0.0"))),
    ],
)
def test_a_damaged_cache_heals(pattern, damage, server, tmp_path):
    load_tfds("mnist", 0.2)
    damage(next(tmp_path.rglob(pattern)))
    assert_digits(load_tfds("mnist", 0.2))
    assert server.requests == 2 * list(FILES)
    assert not list(tmp_path.rglob("incomplete*"))


def test_two_processes_share_one_download(server):
    script = (
        "from fdjax.data import tfds_mnist as m\n"
        f"m.SETS['mnist'] = m.SETS['mnist']._replace(digests={DIGESTS})\n"
        "print(flush=True); input(); print(m.load('mnist').train_inputs.sum())"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as other:
        other.stdout.readline()
        print(file=other.stdin, flush=True)
        assert_digits(load_tfds("mnist", 0.2))
        assert int(other.communicate()[0]) == DIGITS[:20].sum()
    assert server.requests == list(FILES)


def test_wrong_variables_are_explained(monkeypatch, tmp_path):
    monkeypatch.setenv("FDJAX_MIRROR", str(tmp_path))
    with pytest.raises(InputError, match="not a web address"):
        load_tfds("mnist", 0.2)
    (tmp_path / "file").touch()
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "file"))
    with pytest.raises(InputError, match="set TFDS_DATA_DIR"):
        load_tfds("mnist", 0.2)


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
