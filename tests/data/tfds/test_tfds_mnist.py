"""Downloading, verifying and caching `mnist` and `fashion_mnist`."""

import gzip
import subprocess
import sys

import pytest

from fdjax.data import tfds_control
from fdjax.data.tfds_sources import load_tfds
from fdjax.errors import InputError
from tests.data.tfds.served import (
    DIGESTS,
    DIGIT_LABELS,
    DIGITS,
    FILES,
    FIRST,
    LAST,
    OFFLINE,
    assert_digits,
    idx,
)

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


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
