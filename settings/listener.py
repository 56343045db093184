"""What the station's servers have in common."""

import ipaddress
from typing import Annotated

from pydantic import AfterValidator

from settings.base import Table

LOOPBACK = "127.0.0.1"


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


class SecurableListener(Listener):
    """A server that can be reached by TLS."""
