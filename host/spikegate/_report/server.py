"""A small server for a page with controls. Only its own page, on this machine, may use it."""

import json
import threading
from collections.abc import Callable, Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import TracebackType
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import msgspec

from spikegate._progress import log
from spikegate_golden.errors import InputError, require_range

# Takes the query's fields (GET) or the JSON object sent (POST). A str that it returns goes out as
# HTML, bytes as JSON that is already encoded, and anything else is encoded as JSON.
Route = Callable[[dict[str, Any]], Any]

_LOOPBACK = "127.0.0.1"
_MOST_BODY_BYTES = 1 << 22
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class PageServer:
    """Serves from a thread while it is entered. Port 0 takes any free one.

    `routes` are keyed like "GET /" and "POST /merge", and run one at a time. An InputError from
    one becomes status 400 with {"error": its message}.
    """

    def __init__(self, routes: Mapping[str, Route], port: int = 0) -> None:
        require_range("the port", port, 0, 65535)
        try:
            self._server = _Server(routes, port)
        except OSError as error:
            raise InputError(
                f"cannot listen on port {port} ({error.strerror}); choose another"
            ) from None
        self.url = f"http://{_LOOPBACK}:{self._server.server_port}/"
        self._thread = threading.Thread(target=self._server.serve_forever, args=[0.1], daemon=True)

    def __enter__(self) -> "PageServer":
        self._thread.start()
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self._server.shutdown()
        self._server.server_close()
        with self._server.one_at_a_time:  # a route that is writing files gets to finish
            pass


class _Server(ThreadingHTTPServer):
    def __init__(self, routes: Mapping[str, Route], port: int) -> None:
        super().__init__((_LOOPBACK, port), _Handler)
        self.routes, self.one_at_a_time = routes, threading.Lock()
        self.hosts = {f"{name}:{self.server_port}" for name in (_LOOPBACK, "localhost")}

    def handle_error(self, request: Any, client_address: Any) -> None:
        log.debug("a connection failed", exc_info=True)  # such as a page that was closed


class _Handler(BaseHTTPRequestHandler):
    server: _Server
    timeout = 30

    def do_GET(self) -> None:
        self._answer()

    def do_POST(self) -> None:
        self._answer()

    def log_message(self, format: str, *args: Any) -> None:
        log.debug(format, *args)

    def _answer(self) -> None:
        address = urlsplit(self.path)
        route = self.server.routes.get(f"{self.command} {address.path}")
        if not self._is_from_own_page():
            self._send(HTTPStatus.FORBIDDEN, {"error": "only this server's own page may use it"})
        elif route is None:
            self._send(HTTPStatus.NOT_FOUND, {"error": "there is no such page"})
        else:
            self._send(*self._run(route, address.query))

    def _is_from_own_page(self) -> bool:
        """Host stops a foreign name that points here, and Origin a foreign page's requests."""
        host = self.headers.get("Host")
        return host in self.server.hosts and self.headers.get("Origin") in (None, f"http://{host}")

    def _run(self, route: Route, query: str) -> tuple[HTTPStatus, Any]:
        try:
            fields = self._body() if self.command == "POST" else dict(parse_qsl(query))
            with self.server.one_at_a_time:
                return HTTPStatus.OK, route(fields)
        except InputError as error:
            return HTTPStatus.BAD_REQUEST, {"error": str(error)}
        except Exception as error:
            log.exception("%s %s failed: %r", self.command, self.path, error)
            return HTTPStatus.INTERNAL_SERVER_ERROR, {"error": f"the request failed: {error!r}"}

    def _body(self) -> dict[str, Any]:
        # A foreign page can post a form without asking first, but never JSON.
        if self.headers.get_content_type() != "application/json":
            raise InputError("a request must be sent as application/json")
        try:
            length = int(self.headers.get("Content-Length", ""))
            require_range("a request's length in bytes", length, 0, _MOST_BODY_BYTES)
            fields = json.loads(self.rfile.read(length))
        except (ValueError, RecursionError) as error:
            raise InputError(f"the request cannot be read: {error}") from None
        if not isinstance(fields, dict):
            raise InputError("a request must be a JSON object")
        return fields

    def _send(self, status: HTTPStatus, reply: Any) -> None:
        if isinstance(reply, str):
            kind, body = "text/html; charset=utf-8", reply.encode()
        else:
            kind = "application/json"
            body = reply if isinstance(reply, bytes) else msgspec.json.encode(reply)
        self.send_response(status)
        for name, value in {"Content-Type": kind, "Content-Length": len(body), **_HEADERS}.items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body)
