"""Requests that soon notice a machine with no network, and yet wait for a slow server."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import requests

_CONNECT_SECONDS = 6.0
_STALL_SECONDS = 60.0


class Client(requests.Session):
    """A session that knows whether it has ever reached a server."""

    def __init__(self) -> None:
        super().__init__()
        self._adapter = _Adapter()
        for scheme in ("http://", "https://"):
            self.mount(scheme, self._adapter)

    @property
    def has_connected(self) -> bool:
        return self._adapter.has_connected

    def bytes_from(self, address: str, start: int) -> requests.Response:
        """Ask for a file as it is stored, from `start` on. A server may send all of it anyway."""
        headers = {"Accept-Encoding": "identity"} | ({"Range": f"bytes={start}-"} if start else {})
        return self.get(address, headers=headers, stream=True, timeout=_STALL_SECONDS)


class _Adapter(requests.adapters.HTTPAdapter):
    """Bounds all of connecting. A socket's timeout leaves out DNS, and restarts for each IP."""

    has_connected = False

    def get_connection_with_tls_context(self, *arguments: Any, **options: Any) -> Any:
        pool: Any = super().get_connection_with_tls_context(*arguments, **options)
        stock = type(pool).ConnectionCls

        def connect(connection: Any) -> None:
            _connect_in_time(lambda: stock.connect(connection))
            self.has_connected = True

        pool.ConnectionCls = type(stock.__name__, (stock,), {"connect": connect})
        return pool


def _connect_in_time(connect: Callable[[], None]) -> None:
    """In a daemon thread, since Python waits at its exit for those of an executor."""
    outcome: Future[None] = Future()

    def attempt() -> None:
        try:
            connect()
            outcome.set_result(None)
        except Exception as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(_CONNECT_SECONDS)
    if not outcome.done():
        raise TimeoutError(f"no answer in {_CONNECT_SECONDS:g} s")
    outcome.result()
