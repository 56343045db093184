"""Warnings for `linesel check` about who can reach the station's servers, and how."""

import stat
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime
from ipaddress import IPv4Address
from pathlib import Path

from relay.service.station import certificates
from settings.listener import SecurableListener
from settings.security import Tls
from settings.station import Station


def warnings(station: Station, now: datetime) -> Iterator[str]:
    for key, listener in station.securable.items():
        yield from _of_server(f"station.{key}", listener, has_tls=station.tls is not None)
    if station.tls:
        if not station.uses_tls:
            yield "station.tls has no effect: no server has a tls_port."
        yield from _of_tls(station.tls, now)


def _of_server(table: str, listener: SecurableListener, has_tls: bool) -> Iterator[str]:
    if getattr(listener, "control_from", ()):
        yield (
            f"{table}.control_from allows control without TLS: whoever can use one of its addresses can give commands."
            if listener.plain
            else f"{table}.control_from has no effect with plain = false: station.tls.operators says who gives commands."
        )
    if has_tls and listener.plain and not IPv4Address(listener.address).is_loopback:
        yield f"{table} can be read without TLS on port {listener.port}. With a tls_port, plain = false closes that."


def _of_tls(tls: Tls, now: datetime) -> Iterator[str]:
    yield from certificates.problems(tls, now)
    if not (tls.operators or tls.viewers):
        yield "station.tls has neither operators nor viewers, so every client is turned away."
    with suppress(OSError):  # which is among the problems
        if Path(tls.key).stat().st_mode & stat.S_IROTH:
            yield f"The key {tls.key} can be read by every user of this host."
