"""A mirror on this machine, from which the real TFDS downloads."""

import gzip
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec

import pytest

from fdjax.data import tfds_catalog, tfds_mnist
from tests.data.tfds.served import (
    DIGESTS,
    FILES,
    PHOTOS,
)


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
