"""A mirror on this machine, and no way to any other."""

import gzip
import socket
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec

import pytest

from fdjax.data.fetching import connections, tfds_catalog, transfers
from fdjax.data.fetching.download_table import SETS
from tests.data.downloads.served import ARCHIVES, FILES, PHOTOS, as_served


class Handler(BaseHTTPRequestHandler):
    """A request meets the next of the server's `faults`, or else its lasting `fault`."""

    def do_GET(self):
        server, name = self.server, self.path.removeprefix("/sets/")
        start = int(self.headers.get("Range", "0").removeprefix("bytes=").rstrip("-"))
        server.requests.append(name)
        server.starts.append(start)
        fault = server.faults.pop(0) if server.faults else server.fault
        if callable(fault):
            fault = fault(self)
        if fault in ("mute", "drop"):
            return fault == "mute" and server.finished.wait()
        if isinstance(fault, int):
            return self.answer(fault, {"Location": self.path, "Content-Length": 0})
        if name not in server.files:
            return self.send_error(404)
        whole = server.files[name]
        if not (start and server.has_ranges):
            self.answer(200, {"Content-Length": len(content := whole)})
        elif content := whole[start:]:
            place = f"bytes {start}-{len(whole) - 1}/{len(whole)}"
            self.answer(206, {"Content-Length": len(content), "Content-Range": place})
        else:
            self.answer(416, {"Content-Length": 0, "Content-Range": f"bytes */{len(whole)}"})
        self.wfile.write(content[: len(content) // 2] if fault else content)
        if fault == "stall":
            server.finished.wait()

    def answer(self, status, headers):
        self.send_response(status)
        for header, value in (headers | self.server.headers).items():
            if value is not None:
                self.send_header(header, str(value))
        self.end_headers()

    def log_message(self, *_):
        pass


def find_all_but_tensorflow(name):
    return None if name == "tensorflow" else find_spec(name)


@pytest.fixture(autouse=True)
def _loopback_only(monkeypatch):
    """A look-up of another machine is stopped before it is sent, and fails the test."""
    attempts = []

    def guarded(function, host_of):
        def call(*arguments, **options):
            if (host := host_of(*arguments)) != "127.0.0.1":
                attempts.append(host)
                raise OSError(f"{host} is not this machine")
            return function(*arguments, **options)

        return call

    monkeypatch.setattr(socket, "getaddrinfo", guarded(socket.getaddrinfo, lambda host, *_: host))
    monkeypatch.setattr(socket.socket, "connect", guarded(socket.socket.connect, lambda _, a: a[0]))
    yield
    assert not attempts


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """Every test has a mirror and an empty cache."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.files = {name: gzip.compress(content, mtime=0) for name, content in FILES.items()}
        server.files |= ARCHIVES | {"photos.bin": PHOTOS.tobytes()}
        server.requests, server.starts, server.pauses, server.headers = [], [], [], {}
        server.faults, server.has_ranges = [], True
        server.fault, server.finished = None, threading.Event()
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        monkeypatch.setenv("FDJAX_MIRROR", f"http://127.0.0.1:{server.server_port}/sets/")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setenv("TFDS_DATA_DIR", str(tmp_path / "cache"))
        for name, published in SETS.items():
            monkeypatch.setitem(SETS, name, as_served(published))
        monkeypatch.setattr(tfds_catalog, "find_spec", find_all_but_tensorflow)
        for limit in ("_CONNECT_SECONDS", "_STALL_SECONDS"):  # a busy machine is no fault
            monkeypatch.setattr(connections, limit, 600)
        monkeypatch.setattr(transfers, "sleep", server.pauses.append)
        yield server
        server.finished.set()
        server.shutdown()
