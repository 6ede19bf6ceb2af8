"""Slow servers, broken connections, and no network at all."""

import gzip
import socket
import threading

import pytest

from fdjax.core.errors import InputError
from fdjax.data import load
from fdjax.data.fetching import connections, downloads, transfers
from tests.data.downloads.served import ARCHIVES, FILES, FIRST, OFFLINE, assert_digits

CIFAR = "cifar-10-binary.tar.gz"
CONTENT = ARCHIVES[CIFAR]
HALF = len(CONTENT) // 2


def fetched():
    (path,), _ = downloads.fetch("cifar10")
    assert list(path.parent.iterdir()) == [path]
    return path.read_bytes()


def leave_partial(tmp_path, content):
    (folder := tmp_path / "cache" / "fdjax_cifar10").mkdir(parents=True)
    (folder / ".partial").write_bytes(content)


def test_only_connecting_has_the_short_limit(server, monkeypatch):
    """The server redirects only once no wait with that limit is under way."""
    in_time, connected = connections._connect_in_time, threading.Semaphore(0)

    def noting(connect):
        in_time(connect)
        connected.release()

    monkeypatch.setattr(connections, "_connect_in_time", noting)
    server.faults = [lambda _: 302 if connected.acquire(timeout=60) else 404] * 2
    assert (fetched(), server.pauses, len(server.requests)) == (CONTENT, [], 3)


@pytest.mark.parametrize("fault", ["drop", 408, 429, 500, 502, 503])
def test_a_passing_fault_is_waited_out(fault, server, capsys):
    server.faults = [fault] * 3
    assert (fetched(), server.pauses) == (CONTENT, [1, 2, 4])
    assert capsys.readouterr().err.count("Trying again in") == 3


@pytest.mark.parametrize(("fault", "start"), [("mute", 0), ("stall", HALF)])
def test_a_silent_server_is_asked_again(fault, start, server, monkeypatch):
    monkeypatch.setattr(connections, "_STALL_SECONDS", 0.2)
    server.faults = [fault]
    assert (fetched(), server.starts[-1]) == (CONTENT, start)


@pytest.mark.parametrize(("status", "pauses"), [(503, [1, 2, 4, 8]), (403, []), (404, [])])
def test_a_lasting_fault_ends_the_tries(status, pauses, server, tmp_path):
    server.fault = status
    with pytest.raises(InputError, match=f"{status}.*{OFFLINE}"):
        fetched()
    assert server.pauses == pauses
    assert not (tmp_path / "cache" / "fdjax_cifar10").exists()


@pytest.mark.parametrize(("asked", "pause"), [(7, 7), (86400, 60), ("soon", 1)])
def test_a_server_may_name_the_pause(asked, pause, server):
    server.faults, server.headers = [429], {"Retry-After": asked}
    assert (fetched(), server.pauses) == (CONTENT, [pause])


def test_tries_that_get_further_are_not_counted(server):
    server.faults = ["hang up", 302] * 7
    assert (fetched(), server.pauses) == (CONTENT, [1] * 7)
    assert server.starts[:3] == [0, HALF, HALF]
    assert server.starts == sorted(server.starts)


@pytest.mark.parametrize("stop", [InputError, KeyboardInterrupt])
def test_a_later_command_asks_only_for_the_rest(stop, server, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    server.faults, server.fault = ["hang up"], "drop"
    if stop is KeyboardInterrupt:
        monkeypatch.setattr(transfers, "sleep", interrupt)
    with pytest.raises(stop, match=f"after the {HALF} bytes" if stop is InputError else None):
        fetched()
    server.fault, server.starts = None, []
    assert (fetched(), server.starts) == (CONTENT, [HALF])


def test_a_server_may_ignore_ranges(server):
    server.has_ranges, server.fault = False, "hang up"
    with pytest.raises(InputError, match=f"IncompleteRead.*{OFFLINE}"):
        fetched()
    server.fault, server.starts = None, []
    assert (fetched(), server.starts) == (CONTENT, [HALF])


@pytest.mark.parametrize(
    ("left", "starts"),
    [(CONTENT, []), (b"", [0]), (bytes(99), [99, 0]), (bytes(999), [999, 0])],
    ids=["whole", "empty", "of another file", "of a longer file"],
)
def test_whatever_was_left_gives_the_right_file(left, starts, server, tmp_path):
    leave_partial(tmp_path, left)
    assert (fetched(), server.starts) == (CONTENT, starts)


def test_another_range_than_was_asked_for_is_not_joined(server, tmp_path):
    leave_partial(tmp_path, CONTENT[:99])
    server.headers["Content-Range"] = "bytes 9-99/100"
    assert (fetched(), server.starts) == (CONTENT, [99, 0])


def test_a_file_may_be_packed_anew_between_two_tries(server):
    def repack(_):
        server.files[FIRST] = gzip.compress(FILES[FIRST], 0)

    server.faults = ["hang up", repack]
    assert_digits(load("mnist"))
    assert server.requests.count(FIRST) == 3


def test_what_was_unpacked_on_the_way_starts_again(server):
    server.faults, server.headers = ["hang up"], {"Content-Encoding": "gzip"}
    assert_digits(load("mnist"))
    assert server.pauses == [1]


def test_a_wrong_file_is_fetched_anew_only_once(server, tmp_path):
    leave_partial(tmp_path, CONTENT[:99])
    server.files[CIFAR] = CONTENT[::-1]
    with pytest.raises(InputError, match="SHA-256"):
        fetched()
    assert server.starts == [99, 0]
    assert not list(tmp_path.glob("cache/*/*"))


@pytest.mark.parametrize(
    ("scheme", "listens", "reason"), [("http", False, "refused"), ("https", True, "no answer")]
)
def test_offline_there_is_one_try(scheme, listens, reason, server, monkeypatch):
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        if listens:
            port.listen()
            monkeypatch.setattr(connections, "_CONNECT_SECONDS", 0.1)
        monkeypatch.setenv("FDJAX_MIRROR", f"{scheme}://127.0.0.1:{port.getsockname()[1]}")
        with pytest.raises(InputError, match=f"{reason}.*{OFFLINE}"):
            fetched()
    assert not server.pauses


def test_a_look_up_that_hangs_is_given_up(server, monkeypatch):
    monkeypatch.setattr(connections, "_CONNECT_SECONDS", 0.05)
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: server.finished.wait() and [])
    with pytest.raises(InputError, match=f"no answer.*{OFFLINE}"):
        fetched()
    assert not server.pauses
