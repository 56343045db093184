"""The web page's HTTP server: who is let in, under which host name, and for how long. It takes only GET and HEAD."""

import errno
import ipaddress
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from socketserver import TCPServer
from typing import Any

from protocols.tcp import Seats
from relay.service.station.gate import Gate

MOST_CONNECTIONS = 32  # that are still to ask, and as many that are being answered
TAKEN_WITHIN_S = 120  # for a large answer on a slow link, whose buffers empty slowly
TEXT = "text/plain; charset=utf-8"
Answer = tuple[HTTPStatus, str, bytes | Path]
"""Status, content type and body. A file is sent piecemeal, so that a slow client costs no memory."""
_WRONG_HOST = (
    b"The relay is not known by that name. Use its address, or add the name to station.web.host_names.\n"
)


class HttpServer(ThreadingHTTPServer):
    """Gives each connection a thread, and each path to `answer`. Raises OSError if it cannot listen."""

    request_queue_size = 128

    def __init__(self, gate: Gate, host_names: Sequence[str], answer: Callable[[str], Answer]) -> None:
        self._gate, self._host_names, self._answer = gate, ("localhost", *host_names), answer
        # Apart, so that no number of silent connections can cut off an answer.
        self._asking, self._answered = Seats(MOST_CONNECTIONS), Seats(MOST_CONNECTIONS)
        self._clients: dict[object, str] = {}
        super().__init__(gate.inner, _Handler)
        try:
            gate.open()
        except OSError:
            self.server_close()
            raise
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def ask(self, path: str, timeout_s: float) -> None:
        """Get this path as a client does. Raises OSError without a proper answer."""
        with (
            self._gate.asking(timeout_s) as source,
            closing(HTTPConnection(*self._gate.target, timeout_s, source)) as connection,
        ):
            connection.request("GET", path)
            response = connection.getresponse()
            text = response.read().decode(errors="replace")
        if response.status not in (HTTPStatus.OK, HTTPStatus.SERVICE_UNAVAILABLE):
            raise OSError(errno.EPROTO, f"{path} gives status {response.status}, {text}")

    def close(self) -> None:
        self._gate.close()
        self.shutdown()
        self.server_close()
        self._asking.close()
        self._answered.close()

    def respond(self, request: Any, hosts: Sequence[str], path: str) -> Answer:
        """For the handler, once it has read the request."""
        self._asking.leave(request)
        self._answered.take(request, self._clients[request])
        if not all(map(self._is_own, hosts)):
            return HTTPStatus.BAD_REQUEST, TEXT, _WRONG_HOST
        try:
            return self._answer(path)
        except Exception as error:  # a traceback for each poll would drown the log
            cause = f"{type(error).__name__}: {error}\n"
            return HTTPStatus.INTERNAL_SERVER_ERROR, TEXT, cause.encode(errors="replace")

    def _is_own(self, host: str) -> bool:
        """Another site can point its own name here, and then read the page through a visitor's browser.

        It cannot do that with an address, so any will do: the client may come through a tunnel or NAT.
        """
        name, _, port = host.strip().lower().rpartition(":")
        if not port.isdecimal():
            name = host.strip().lower()
        try:
            ipaddress.ip_address(name.removeprefix("[").removesuffix("]"))
        except ValueError:
            return name.removesuffix(".") in self._host_names
        return True

    def server_bind(self) -> None:
        TCPServer.server_bind(self)  # HTTPServer's own looks up a host name, which can hang in a substation

    def verify_request(self, request: Any, client_address: Any) -> bool:
        if peer := self._gate.admit(client_address):
            self._clients[request] = peer.name
            self._asking.take(request, peer.name)
        return peer is not None

    def shutdown_request(self, request: Any) -> None:
        self._asking.leave(request)
        self._answered.leave(request)
        self._clients.pop(request, None)
        super().shutdown_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        if not isinstance(sys.exception(), OSError):  # a client that went away is no error of ours
            super().handle_error(request, client_address)


class _Handler(BaseHTTPRequestHandler):
    server: HttpServer
    timeout = 10
    server_version, sys_version = "linesel", ""

    def do_GET(self) -> None:
        path = self.path.partition("?")[0]
        status, content_type, body = self.server.respond(self.request, self.headers.get_all("Host", []), path)
        self.request.settimeout(TAKEN_WITHIN_S)
        self.send_response(status)
        self.send_header("Content-Type", content_type)
        self.send_header("Content-Length", str(body.stat().st_size if isinstance(body, Path) else len(body)))
        self.send_header("Cache-Control", "no-store")
        self.send_header("X-Content-Type-Options", "nosniff")
        if not path.startswith("/reports/"):  # a report carries its own
            self.send_header("Content-Security-Policy", "default-src 'self'; img-src data:")
        self.end_headers()
        if self.command == "HEAD":
            return
        if isinstance(body, Path):
            with body.open("rb") as file:
                self.request.sendfile(file)
        else:
            self.wfile.write(body)

    do_HEAD = do_GET

    def log_message(self, format: str, *args: Any) -> None:
        """The page polls twice a second, which would drown the log."""
