"""The ways into one server, plain and by TLS, and who is at the other end of each connection.

The server itself speaks no TLS. It listens at `Gate.inner`: its plain port or, if it is to have none, a spare port on
loopback. The TLS front connects there for each client, from an address and port that the gate has noted beforehand.
The server asks `admit` about every connection, so nobody else is taken for a TLS client or let in at the spare port.
"""

import itertools
import socket
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from functools import partial
from ipaddress import IPv4Address, IPv4Network

from protocols.tcp import Place, knock
from protocols.tls.context import server_context
from protocols.tls.front import TlsFront
from relay.service.station.peer import Peer, Via
from relay.service.station.process_image import ProcessImage
from settings.listener import LOOPBACK

CONNECT_WITHIN_S = 5.0
# The front connects from here, and never from 127.0.0.1, which `control_from` may name. Each connection takes the next
# address, so that the last words of one that has ended cannot pass for those of the next.
_FRONT = IPv4Network("127.102.0.0/16")


class Gate:
    """Make it, listen at `inner`, then `open` it. Every method may be called from any thread."""

    def __init__(self, image: ProcessImage, via: Via, control_from: Sequence[str] = ()) -> None:
        self._image, self._via, self._control_from = image, via, control_from
        self._listener = listener = image.settings.station.securable[via]
        self._tls = image.settings.station.tls
        self._front: TlsFront | None = None
        self._numbers = itertools.count()
        self._expected: dict[Place, Peer] = {}
        self.inner: Place = (listener.address, listener.port) if listener.plain else _spare(LOOPBACK)
        """Where the server listens."""
        self.target: Place = (listener.own_address, listener.port) if listener.plain else self.inner
        """Where this host reaches it."""

    def open(self) -> None:
        """Listen by TLS, if that is set. Raises OSError if the port cannot be had, but not for a bad key file."""
        if (port := self._listener.tls_port) and (tls := self._tls):
            load = partial(server_context, tls.certificate, tls.key, tls.authority)
            try:
                self._front = TlsFront((self._listener.address, port), load, self)
            except OSError as error:
                raise OSError(error.errno, f"{error.strerror} (the TLS port, {port})") from None

    def close(self) -> None:
        if self._front:
            self._front.close()

    def admit(self, source: Place) -> Peer | None:
        """Who has just connected to `inner` from there. For None, hang up without reading or answering."""
        address = source[0]
        if IPv4Address(address) in _FRONT:
            return self._expected.get(source)
        if not self._listener.plain:
            self.turn_away(None, address, "it came without TLS")
            return None
        unlisted = f"the client is not in station.{self._via}.control_from"
        return Peer(self._via, address, None if address in self._control_from else unlisted)

    @contextmanager
    def asking(self, timeout_s: float) -> Iterator[Place]:
        """For the server's `ask`: a source to bind, from which it may read at `target`.

        Raises OSError if the TLS front takes no connections.
        """
        if port := self._listener.tls_port:
            knock((self._listener.own_address, port), timeout_s)
        source = _spare(self._next_address())
        with self._expecting(source, Peer(self._via, "the relay itself", "it only reads")):
            yield source

    def join(self, name: str | None, address: str) -> AbstractContextManager[socket.socket] | None:
        """For the front: a connection to the server, if this identity has a role."""
        assert self._tls
        if name in self._tls.operators:
            return self._connected(self._peer(name, address, None))
        if name in self._tls.viewers:
            return self._connected(self._peer(name, address, "its role is viewer"))
        why = "it has no role in station.tls" if name else "its certificate needs exactly one common name"
        self.turn_away(name, address, why)
        return None

    def turn_away(self, name: str | None, address: str, why: str) -> None:
        self._image.turned_away(self._peer(name, address, why), why)

    def _peer(self, name: str | None, address: str, barred: str | None) -> Peer:
        return Peer(self._via, f"{name} at {address}" if name else address, barred)

    def _next_address(self) -> str:
        return str(_FRONT[next(self._numbers) % _FRONT.num_addresses])

    @contextmanager
    def _connected(self, peer: Peer) -> Iterator[socket.socket]:
        with closing(socket.socket()) as inner:
            inner.bind((self._next_address(), 0))
            with self._expecting(inner.getsockname(), peer):
                inner.settimeout(CONNECT_WITHIN_S)
                inner.connect(self.target)
                yield inner

    @contextmanager
    def _expecting(self, source: Place, peer: Peer) -> Iterator[None]:
        self._expected[source] = peer
        try:
            yield
        finally:
            self._expected.pop(source, None)


def _spare(address: str) -> Place:
    with socket.socket() as probe:
        probe.bind((address, 0))
        return address, probe.getsockname()[1]
