"""Downloading, verifying and caching the data sets that have a name."""

import gzip
import subprocess
import sys
from importlib.metadata import distribution

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fdjax.core.errors import InputError
from fdjax.data import load
from fdjax.data.fetching import downloads
from fdjax.data.fetching.download_table import SETS
from tests.data.downloads.served import (
    ARCHIVES,
    DIGIT_LABELS,
    DIGITS,
    FILES,
    FIRST,
    LAST,
    OFFLINE,
    assert_digits,
    idx,
)

PUBLISHED = dict(SETS)
CIFAR = "cifar-10-binary.tar.gz"


def test_the_table_agrees_with_the_checksums_that_tfds_ships():
    root = distribution("tensorflow-datasets").locate_file("tensorflow_datasets")
    lists = [root / "url_checksums" / f"{name}.txt" for name in PUBLISHED if name != "svhn"]
    lists.append(root / "datasets" / "svhn_cropped" / "checksums.tsv")
    rows = {tuple(line.split()[:3]) for path in lists for line in path.read_text().splitlines()}
    for published in PUBLISHED.values():
        for name, (size, sha256), _ in published.files:
            assert (f"{published.address}/{name}", str(size), sha256) in rows


def test_names_are_told_from_paths():
    assert all(map(downloads.is_named, [*downloads.NAMES, "CIFAR10", "emnist:letters", "TFDS:a"]))
    assert not any(map(downloads.is_named, ["", "tfds", "./mnist", "mnist.npz", "C:/mnist"]))


@pytest.mark.parametrize(
    ("text", "names", "variant"),
    [
        ("cifar10", [CIFAR], None),
        ("CIFAR100", ["cifar-100-binary.tar.gz"], None),
        ("emnist", ["gzip.zip"], "balanced"),
        ("emnist:Letters", ["gzip.zip"], "letters"),
        ("svhn", ["train_32x32.mat", "test_32x32.mat"], None),
    ],
)
def test_files_are_kept_as_they_are_shipped(text, names, variant, server):
    for _ in range(2):
        paths, chosen = downloads.fetch(text)
        assert ([path.name for path in paths], chosen) == (names, variant)
        assert [path.read_bytes() for path in paths] == [ARCHIVES[name] for name in names]
    assert server.requests == names


@pytest.mark.parametrize(
    ("text", "message"),
    [("emnist:leters", "emnist:letters"), ("emnist:", "emnist:balanced"), ("svhn:a", "Use svhn")],
)
def test_an_unknown_variant_is_refused_before_any_download(text, message, server):
    with pytest.raises(InputError, match=f"no variant.*{message}"):
        downloads.fetch(text)
    assert not server.requests


@pytest.mark.parametrize(("name", "last_class"), [("mnist", "9"), ("fashion_mnist", "Ankle boot")])
def test_a_set_is_downloaded_once_and_quietly(
    name, last_class, server, tmp_path, monkeypatch, capfd, caplog
):
    caplog.set_level("INFO")
    assert_digits(load(name))
    monkeypatch.setenv("FDJAX_MIRROR", f"http://127.0.0.1:{server.server_port}/elsewhere")
    cached = load(name)
    assert_digits(cached)
    assert cached.class_names[-1] == last_class
    assert server.requests == list(FILES)
    folder = tmp_path / "cache" / f"fdjax_{name}"
    assert capfd.readouterr() == ("", f"fdjax: downloading {name} to {folder}\n")
    assert not caplog.records
    assert sorted(path.name for path in folder.iterdir()) == sorted(FILES)


def test_a_mirror_may_compress_differently_or_not_at_all(server):
    server.files |= {FIRST: gzip.compress(FILES[FIRST], 1, mtime=7), LAST: FILES[LAST]}
    assert_digits(load("mnist"))


@pytest.mark.parametrize(
    "content",
    [gzip.compress(idx(DIGIT_LABELS[1:11])), gzip.compress(FILES[LAST])[:-12], b"<html>Log in"],
    ids=["other labels", "truncated", "web page"],
)
def test_a_wrong_file_is_refused_and_not_kept(content, server, tmp_path):
    good, server.files[LAST] = server.files[LAST], content
    with pytest.raises(InputError, match=f"{LAST} is damaged.*{OFFLINE}"):
        load("mnist")
    assert {path.name for path in tmp_path.glob("cache/*/*")} == FILES.keys() - {LAST}
    server.files[LAST] = good
    assert_digits(load("mnist"))


def test_a_file_that_the_mirror_lacks_is_named(server):
    del server.files[LAST]
    with pytest.raises(InputError, match=f"{LAST}.*404"):
        load("mnist")


def test_a_server_may_label_packed_files_as_compressed(server):
    server.headers["Content-Encoding"] = "gzip"
    assert_digits(load("mnist"))
    assert downloads.fetch("cifar10")[0][0].read_bytes() == ARCHIVES[CIFAR]


@pytest.mark.parametrize("headers", [{}, {"Content-Length": None}], ids=["declared", "undeclared"])
@pytest.mark.parametrize(("name", "file"), [("mnist", FIRST), ("cifar10", CIFAR)])
def test_a_file_that_is_too_long_is_refused(name, file, headers, server, tmp_path):
    server.headers, server.files[file] = headers, server.files[file] + bytes(2**17)
    with pytest.raises(InputError, match=f"{file} is damaged.*longer than"):
        downloads.fetch(name)
    assert not list(tmp_path.glob("cache/*/*"))


def test_an_archive_of_the_right_size_is_still_checked(server):
    server.files[CIFAR] = ARCHIVES[CIFAR][::-1]
    with pytest.raises(InputError, match="SHA-256"):
        downloads.fetch("cifar10")


def change_a_pixel(path):
    content = bytearray(path.read_bytes())
    content[content.index(DIGITS[3, 5].tobytes())] ^= 1
    path.write_bytes(content)


def flip_a_bit(path):
    content = bytearray(path.read_bytes())
    content[99] ^= 1
    path.write_bytes(content)


def truncate(path):
    path.write_bytes(path.read_bytes()[:199])


@pytest.mark.parametrize("name", ["mnist", "svhn"])
@pytest.mark.parametrize("damage", [flip_a_bit, truncate])
def test_a_damaged_cache_heals(name, damage, server):
    paths, _ = downloads.fetch(name)
    damage(paths[0])
    assert downloads.fetch(name)[0][0].read_bytes() == server.files[paths[0].name]
    assert server.requests == [path.name for path in [*paths, paths[0]]]
    assert sorted(paths[0].parent.iterdir()) == sorted(paths)


@pytest.fixture
def older_cache(tmp_path):
    """The records of fdjax 0.1's cache: each is a header of protobuf's, then a file's content."""
    path = tmp_path / "cache/fdjax_mnist/1.0.0/fdjax_mnist-files.parquet-00000-of-00001"
    path.parent.mkdir(parents=True)
    records = [b"\n\x07content\x12" + content for content in FILES.values()]
    pq.write_table(pa.table({"data": records}), path, compression="none")
    return path


def test_an_older_cache_serves_without_a_download(older_cache, server):
    for _ in range(2):
        assert_digits(load("mnist"))
    assert older_cache.exists()
    assert not server.requests


def test_an_older_cache_may_be_read_only(older_cache, server):
    (older_cache.parents[1] / FIRST).mkdir()  # permissions would not stop root
    assert_digits(load("mnist"))
    assert not server.requests


@pytest.mark.parametrize("damage", [change_a_pixel, truncate])
def test_a_damaged_older_cache_heals(damage, older_cache, server):
    damage(older_cache)
    assert_digits(load("mnist"))
    assert server.requests == list(FILES)


@pytest.mark.slow
def test_two_processes_share_one_download_and_need_no_tfds(server):
    script = (
        "import sys; from fdjax.data import load\n"
        "from fdjax.data.fetching.download_table import *\n"
        f"SETS['mnist'] = {SETS['mnist']}\n"
        "print(flush=True); input(); print(load('mnist').train_inputs.sum())\n"
        "assert not any(name.startswith('tensorflow') for name in sys.modules)"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", script], **pipes) as other:
        other.stdout.readline()
        print(file=other.stdin, flush=True)
        assert_digits(load("mnist"))
        assert int(other.communicate()[0]) == DIGITS[:20].sum()
    assert other.returncode == 0
    assert server.requests == list(FILES)


def test_wrong_variables_are_explained(monkeypatch, tmp_path):
    monkeypatch.setenv("FDJAX_MIRROR", str(tmp_path))
    with pytest.raises(InputError, match="not a web address"):
        load("mnist")
    (tmp_path / "file").touch()
    monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "file"))
    with pytest.raises(InputError, match="set TFDS_DATA_DIR"):
        load("mnist")
