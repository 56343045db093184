"""What the station's servers have in common."""

import ipaddress
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from settings.base import Table

LOOPBACK = "127.0.0.1"
_EVERY_ADDRESS = "0.0.0.0"


def _ipv4(text: str) -> str:
    try:
        return str(ipaddress.IPv4Address(text))
    except ValueError:
        raise ValueError("should be an IPv4 address such as 192.0.2.10; names are not looked up") from None


Address = Annotated[str, AfterValidator(_ipv4)]


class Listener(Table):
    """A server of the station process."""

    address: Address = LOOPBACK
    """The IPv4 address to listen on; 0.0.0.0 is every one."""
    port: int

    @property
    def ports(self) -> tuple[int, ...]:
        """Those that clients connect to."""
        return (self.port,)

    @property
    def own_address(self) -> str:
        """Where this host itself reaches the server."""
        return LOOPBACK if self.address == _EVERY_ADDRESS else self.address


class SecurableListener(Listener):
    """A server that can be reached by TLS."""

    tls_port: int | None = Field(None, ge=1, le=65535)
    """A TCP port for TLS with client certificates, which needs `[station.tls]`."""
    plain: bool = True
    """Listen on `port`, without TLS. Set it to false to leave `tls_port` as the only way in."""

    @property
    def ports(self) -> tuple[int, ...]:
        return tuple(filter(None, (self.plain and self.port, self.tls_port)))

    @model_validator(mode="after")
    def _one_use_for_each_port(self) -> Self:
        if not self.ports:
            raise ValueError("with plain = false it needs a tls_port")
        if self.plain and self.port == self.tls_port:
            raise ValueError("port and tls_port are the same; change one, or set plain = false")
        return self
